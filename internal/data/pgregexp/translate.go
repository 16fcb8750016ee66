package pgregexp

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A preference says which of several matches at one place PostgreSQL takes.
type preference int

const (
	indifferent preference = iota // all have one length
	longer
	shorter
)

// A piece is a part of a pattern, in Go's syntax.
type piece struct {
	text        string
	prefers     preference
	least, most int  // characters that it matches, up to unbounded
	constraint  bool // it matches a place, such as ^
}

const unbounded = 1 << 20

func character(text string) piece { return piece{text: text, least: 1, most: 1} }

// A translator reads a pattern by recursive descent. After an error it has nothing left to read.
type translator struct {
	rest     string
	err      error
	warnings []string

	ignoresCase  bool
	staysInLine  bool // a dot and [^...] match no line end
	looksBack    bool // a match depends on the character before it
	groups       int
	unsure       map[int]bool // the groups whose text may differ from PostgreSQL's
	depth        int
	greedy, lazy bool // whether it has quantifiers of each kind
}

func (t *translator) fail(format string, args ...any) piece {
	if t.err == nil {
		t.err = fmt.Errorf(format, args...)
	}
	t.rest = ""
	return piece{}
}

func (t *translator) warn(warning string) {
	if !slices.Contains(t.warnings, warning) {
		t.warnings = append(t.warnings, warning)
	}
}

func (t *translator) skip(prefix string) (found bool) {
	t.rest, found = strings.CutPrefix(t.rest, prefix)
	return found
}

func (t *translator) next() rune {
	r, size := utf8.DecodeRuneInString(t.rest)
	t.rest = t.rest[size:]
	return r
}

func (t *translator) pattern() piece {
	flags := t.options()
	whole := t.alternatives()
	if t.rest != "" {
		return t.fail("unexpected )")
	}
	if t.greedy && t.lazy {
		wanted := map[preference]string{longer: "longest", shorter: "shortest"}[whole.prefers]
		t.warn("the pattern has greedy and lazy parts. As in PostgreSQL, and not as in Go or Perl, " +
			"the first decides for all: the match is the " + wanted + " possible")
	}
	whole.text = "(?" + flags + ":" + whole.text + ")"
	return whole
}

var leadingOptions = regexp.MustCompile(`^\(\?([a-z]+)\)`)

// options reads a start such as (?i), and returns Go's flags for it.
func (t *translator) options() (flags string) {
	found := leadingOptions.FindStringSubmatch(t.rest)
	if found == nil {
		return "s"
	}
	t.skip(found[0])
	anchorsAtLines := false
	for _, option := range found[1] {
		switch option {
		case 'i', 'c':
			t.ignoresCase = option == 'i'
		case 's', 'n', 'm', 'p', 'w':
			t.staysInLine = strings.ContainsRune("nmp", option)
			anchorsAtLines = strings.ContainsRune("nmw", option)
		default:
			t.fail("the option (?%c) is not supported; these are: i, c, s, n, m, p and w", option)
		}
	}
	if t.ignoresCase {
		flags += "i"
	}
	if anchorsAtLines {
		flags += "m"
	}
	if !t.staysInLine {
		flags += "s"
	}
	return flags
}

func (t *translator) alternatives() piece {
	groups := t.groups
	afterLazy := t.lazy
	branches := []piece{t.branch()}
	for t.skip("|") {
		branches = append(branches, t.branch())
	}
	if len(branches) == 1 {
		return branches[0]
	}
	// Go tries the branches in order, and PostgreSQL gives (Mr|Mrs) the most that it can have.
	if t.groups == groups { // else the groups would get other numbers
		slices.SortStableFunc(branches, func(a, b piece) int { return cmp.Compare(b.most, a.most) })
	}
	all := piece{prefers: longer, least: unbounded}
	var texts []string
	for _, b := range branches {
		texts = append(texts, b.text)
		all.least = min(all.least, b.least)
		all.most = max(all.most, b.most)
	}
	all.text = strings.Join(texts, "|")
	t.greedy = t.greedy || !afterLazy // after a lazy quantifier, as in =(.*?)(&|$), it surprises nobody
	return all
}

func (t *translator) branch() (all piece) {
	var text strings.Builder
	for t.rest != "" && t.rest[0] != '|' && t.rest[0] != ')' {
		p := t.quantified()
		text.WriteString(p.text)
		all.prefers = cmp.Or(all.prefers, p.prefers)
		all.least = min(all.least+p.least, unbounded)
		all.most = min(all.most+p.most, unbounded)
	}
	all.text = text.String()
	return all
}

var quantifier = regexp.MustCompile(`^(?:[*+?]|\{(\d+)(,(\d*))?\})`)

func (t *translator) quantified() piece {
	groups := t.groups
	p := t.atom()
	found := quantifier.FindStringSubmatch(t.rest)
	if found == nil {
		return p
	}
	t.skip(found[0])
	least, most := repeats(found)
	const mostRepeats = 255
	tooMany := least > mostRepeats || most > mostRepeats && most != unbounded
	switch {
	case p.constraint:
		return t.fail("%s has nothing to repeat", found[0])
	case least > most || tooMany:
		return t.fail("the counts of %s must ascend, and be at most %d", found[0], mostRepeats)
	}
	splitsInSeveralWays := most > 1 && p.least != p.most
	mayRepeatNothing := least != most && p.least == 0
	if splitsInSeveralWays || mayRepeatNothing {
		for group := groups + 1; group <= t.groups; group++ {
			t.unsure[group] = true
		}
	}
	p.text += fmt.Sprintf("{%d,", least)
	if most != unbounded {
		p.text += strconv.Itoa(most)
	}
	p.text += "}"
	isLazy := t.skip("?")
	isExact := found[1] != "" && found[2] == "" // {3} leaves the preference to what it repeats
	switch {
	case isExact:
	case isLazy:
		p.text += "?"
		p.prefers = shorter
		t.lazy = true
	default:
		p.prefers = longer
		t.greedy = true
	}
	p.least = min(p.least*least, unbounded)
	p.most = int(min(int64(p.most)*int64(most), unbounded))
	return p
}

// repeats reads a match of quantifier.
func repeats(found []string) (least, most int) {
	count := func(digits string) int {
		n, _ := strconv.Atoi(digits) // an overflow gives the greatest int
		return min(n, unbounded-1)
	}
	switch {
	case found[0] == "*":
		return 0, unbounded
	case found[0] == "+":
		return 1, unbounded
	case found[0] == "?":
		return 0, 1
	case found[2] == "":
		return count(found[1]), count(found[1])
	case found[3] == "":
		return count(found[1]), unbounded
	}
	return count(found[1]), count(found[3])
}

func (t *translator) atom() piece {
	r := t.next()
	switch r {
	case '(':
		return t.group()
	case '[':
		return t.bracket()
	case '\\':
		return t.escape()
	case '.':
		return character(".")
	case '^':
		t.looksBack = true
		return piece{text: "^", constraint: true}
	case '$':
		return piece{text: "$", constraint: true}
	case '*', '+', '?':
		return t.fail("%c has nothing to repeat", r)
	default:
		beforeDigit := t.rest != "" && t.rest[0] >= '0' && t.rest[0] <= '9'
		if r == '{' && beforeDigit {
			return t.fail("{ has nothing to repeat, or lacks its }")
		}
		return character(t.literal(r))
	}
}

func (t *translator) literal(r rune) string {
	if t.ignoresCase && r >= utf8.RuneSelf && unicode.SimpleFold(r) != r {
		t.warn("(?i) follows Unicode here, and in PostgreSQL the collation")
	}
	return fmt.Sprintf(`\x{%x}`, r)
}

func (t *translator) group() piece {
	const deepest = 100
	opening := "("
	switch {
	case t.depth == deepest:
		return t.fail("the groups are nested too deeply")
	case t.skip("?:"):
		opening = "(?:"
	case t.skip("?="), t.skip("?!"), t.skip("?<="), t.skip("?<!"):
		return t.fail("PostgreSQL's lookahead and lookbehind are not supported; match that text too, in a group")
	case t.skip("?P<"), t.skip("?<"):
		return t.fail("groups have no names, as in PostgreSQL; write (...)")
	case t.skip("?"):
		return t.fail("options such as (?i) must start the pattern, as in PostgreSQL")
	default:
		t.groups++
	}
	t.depth++
	p := t.alternatives()
	t.depth--
	if !t.skip(")") {
		return t.fail("missing closing )")
	}
	p.text = opening + p.text + ")"
	p.constraint = false
	return p
}
