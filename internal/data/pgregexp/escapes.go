package pgregexp

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// classes are for use between brackets. Go's own \s lacks the vertical tab.
var classes = map[string]string{
	"d": `\d`, "D": `\D`, "w": `\w`, "W": `\W`, "s": "[:space:]", "S": "[:^space:]",
}

var constraints = map[string]string{"A": `\A`, "Z": `\z`, "z": `\z`, "y": `\b`, "Y": `\B`, "b": `\b`, "B": `\B`}

var controls = map[rune]rune{
	'a': '\a', 'b': '\b', 'B': '\\', 'e': 0x1b, 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t', 'v': '\v',
}

var (
	unicodeClass = regexp.MustCompile(`^[pP](?:\{\w+\}|[A-Z])`)
	hexEscape    = regexp.MustCompile(`^(?:x[[:xdigit:]]+|u[[:xdigit:]]{4}|U[[:xdigit:]]{8})`)
	octalEscape  = regexp.MustCompile(`^0[0-7]{0,2}`)
	namedClass   = regexp.MustCompile(`^\[:[a-z]+:\]`)
)

// escape reads what follows a backslash outside brackets.
func (t *translator) escape() piece {
	if class := t.escapedClass(); class != "" {
		return character("[" + class + "]")
	}
	letter := t.rest[:min(1, len(t.rest))]
	text, isConstraint := constraints[letter]
	if !isConstraint {
		return character(t.literal(t.escapedCharacter()))
	}
	if letter == "b" || letter == "B" {
		t.warn(`\b and \B test for the edge of a word here, but are characters in PostgreSQL; write \y and \Y`)
	}
	t.skip(letter)
	t.looksBack = true
	return piece{text: text, constraint: true}
}

// escapedClass reads the d of \d or the p{L} of \p{L}, and else returns "".
func (t *translator) escapedClass() string {
	if name := unicodeClass.FindString(t.rest); name != "" {
		t.skip(name)
		return `\` + name
	}
	letter := t.rest[:min(1, len(t.rest))]
	if classes[letter] != "" {
		t.skip(letter)
	}
	return classes[letter]
}

func (t *translator) escapedCharacter() rune {
	if hex := hexEscape.FindString(t.rest); hex != "" {
		t.skip(hex)
		code, err := strconv.ParseInt(hex[1:], 16, 32)
		if err != nil || !utf8.ValidRune(rune(code)) {
			t.fail(`\%s is no character`, hex)
		}
		return rune(code)
	}
	if octal := octalEscape.FindString(t.rest); octal != "" {
		t.skip(octal)
		code, _ := strconv.ParseInt(octal, 8, 32)
		return rune(code)
	}
	if t.rest == "" {
		t.fail("the pattern ends with a backslash")
	}
	r := t.next()
	switch {
	case controls[r] != 0:
		return controls[r]
	case r >= '1' && r <= '9':
		t.fail(`PostgreSQL's back references, such as \%c, are supported in a replacement but not in a pattern`, r)
	case r == 'm' || r == 'M':
		t.fail(`PostgreSQL's \%c is not supported; \y matches at both edges of a word`, r)
	case r < utf8.RuneSelf && unicode.IsLetter(r):
		t.fail(`the escape \%c is not supported here`, r)
	}
	return r
}

// bracket reads what follows a [.
func (t *translator) bracket() piece {
	var text strings.Builder
	text.WriteByte('[')
	if t.skip("^") {
		text.WriteByte('^')
		if t.staysInLine {
			text.WriteString(`\n`)
		}
	}
	for first := true; first || !t.skip("]"); first = false { // a ] that comes first stands for itself
		if t.rest == "" {
			return t.fail("missing closing ]")
		}
		member, isClass := t.member()
		text.WriteString(member)
		if strings.HasPrefix(t.rest, "-]") || !t.skip("-") {
			continue
		}
		last, endsInClass := t.member()
		if isClass || endsInClass {
			return t.fail("a class cannot be the end of a range, as in PostgreSQL; put the - last in the brackets")
		}
		text.WriteString("-" + last)
	}
	return character(text.String() + "]")
}

// member reads a character or a class between brackets.
func (t *translator) member() (text string, isClass bool) {
	if name := namedClass.FindString(t.rest); name != "" {
		t.skip(name)
		return name, true
	}
	if t.skip("[.") || t.skip("[=") || t.skip("[:") {
		t.fail("of PostgreSQL's [. .], [= =] and [: :], only classes such as [:alpha:] are supported")
	}
	if !t.skip(`\`) {
		return t.literal(t.next()), false
	}
	if class := t.escapedClass(); class != "" {
		return class, true
	}
	return t.literal(t.escapedCharacter()), false
}
