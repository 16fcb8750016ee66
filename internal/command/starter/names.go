package starter

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/enrichd/enrichd/internal/data/expr"
)

// words splits names in any style into their words, in lower case: productID gives product and id.
func words(names ...string) (all []string) {
	var spaced []rune
	runes := []rune(strings.Join(names, " "))
	for i, r := range runes {
		if startsWord(runes, i) {
			spaced = append(spaced, ' ')
		}
		spaced = append(spaced, unicode.ToLower(r))
	}
	isSeparator := func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) }
	return strings.FieldsFunc(string(spaced), isSeparator)
}

// startsWord reports whether a capital starts a new word in camel case, as do the I of productID and the S of URLSafe.
func startsWord(runes []rune, i int) bool {
	if i == 0 || !unicode.IsUpper(runes[i]) {
		return false
	}
	beforeLower := i+1 < len(runes) && unicode.IsLower(runes[i+1])
	return unicode.IsLower(runes[i-1]) || unicode.IsUpper(runes[i-1]) && beforeLower
}

var abbreviations = [][2]string{
	{"qty", "quantity"}, {"amt", "amount"}, {"no", "number"}, {"nr", "number"}, {"num", "number"},
	{"ts", "timestamp"}, {"desc", "description"}, {"cust", "customer"}, {"prod", "product"},
}

// fold gives one spelling to names that differ in style, plural or a usual abbreviation.
func fold(names ...string) string {
	parts := words(names...)
	if len(parts) == 0 {
		return strings.Join(names, ".")
	}
	for i, word := range parts {
		parts[i] = singular(word)
		if at := slices.IndexFunc(abbreviations, func(pair [2]string) bool { return pair[0] == word }); at >= 0 {
			parts[i] = abbreviations[at][1]
		}
	}
	return strings.Join(parts, "")
}

func singular(word string) string {
	ends := func(endings ...string) bool {
		return slices.ContainsFunc(endings, func(e string) bool { return strings.HasSuffix(word, e) })
	}
	switch {
	case len(word) < 4 || ends("ss", "us", "is"):
		return word
	case ends("ies"):
		return word[:len(word)-3] + "y"
	case ends("sses", "xes", "ches", "shes", "tuses"):
		return word[:len(word)-2]
	}
	return strings.TrimSuffix(word, "s")
}

// isGeneric reports whether a folded name could be that of any table's column, so that sharing it means little.
func isGeneric(folded string) bool {
	return slices.Contains([]string{"id", "key", "code", "number", "uuid", "name", "createdat", "updatedat"}, folded)
}

// identifies reports whether a name sounds like that of a key.
func identifies(name string) bool {
	parts := words(name)
	endings := []string{"id", "key", "sk", "code", "number", "uuid", "ref", "sku"}
	return len(parts) > 0 && slices.Contains(endings, fold(parts[len(parts)-1]))
}

// isMember reports whether an expression can have the name after a dot.
func isMember(name string) bool {
	isSpecial := func(r rune) bool { return r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r) }
	return !strings.ContainsFunc(name, isSpecial) && expr.Check("a."+name, []string{"a"}) == nil
}

// isSourceName reports whether an expression takes the name for that of a stream or lookup, and not for a keyword.
func isSourceName(name string) bool {
	if name == "null" || !isMember(name) {
		return false
	}
	visible := []string{name}
	return expr.Check(name+".a", visible) == nil && len(expr.Sources(name+".a", visible)) == 1
}

// nameFor makes a name for expressions from that of a table or topic: dim_products gives product.
func nameFor(name, fallback string) string {
	noise := regexp.MustCompile(`^(v\d+|dim|tbl|raw|events?|stream|topic|json|avro|proto|protobuf)$`)
	parts := words(name)
	if meaningful := slices.DeleteFunc(slices.Clone(parts), noise.MatchString); len(meaningful) > 0 {
		parts = meaningful
	}
	for i := range parts {
		parts[i] = singular(parts[i])
	}
	name = strings.Join(parts, "_")
	if !isSourceName(name) {
		return fallback
	}
	return name
}

// streamName goes by the last part of a topic's name that says something: shop.public.orders.v2 gives order.
func streamName(topic string) string {
	for _, part := range slices.Backward(strings.Split(topic, ".")) {
		// nameFor drops the noise only if another word is left, so give it one.
		if name := nameFor("x_"+part, "x"); name != "x" {
			return nameFor(part, "record")
		}
	}
	return nameFor(topic, "record")
}
