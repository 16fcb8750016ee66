// Package sqltext finds the @names in a piece of SQL, by the lexical rules of PostgreSQL.
//
// An @name is an @ that a name follows at once, outside strings, quoted names and comments. PostgreSQL reads a run of
// operator characters as one operator, so an @ at the end of a run is in doubt. It starts a name, as in since<=@at,
// unless the run is an operator that ends in @, as in ids<@allowed or words@@query.
package sqltext

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A Text is a piece of SQL that has been split at its @names.
type Text struct {
	between  []string // one more than there are names
	names    []string
	doubtful []string
}

// Names returns the @names in their order, with repeats, and without the @.
func (t Text) Names() []string { return t.names }

// Doubtful returns the names that follow at once on an operator that ends in @, and so were not taken for @names.
func (t Text) Doubtful() []string { return t.doubtful }

// Replace returns the SQL with what f gives in place of each @name.
func (t Text) Replace(f func(name string) string) string {
	var sql strings.Builder
	for i, part := range t.between {
		sql.WriteString(part)
		if i < len(t.names) {
			sql.WriteString(f(t.names[i]))
		}
	}
	return sql.String()
}

// As in PostgreSQL, every character beyond ASCII counts as a letter.
const letter = `A-Za-z_\x{80}-\x{10FFFF}`

var (
	name        = regexp.MustCompile(`^[` + letter + `][0-9` + letter + `]*`)
	identifier  = regexp.MustCompile(`^[` + letter + `][0-9$` + letter + `]*`)
	dollarQuote = regexp.MustCompile(`^\$([` + letter + `][0-9` + letter + `]*)?\$`)
	positional  = regexp.MustCompile(`^\$[0-9]+`)
	lineComment = regexp.MustCompile(`^--[^\n\r]*`)
	// Two strings are one if a line break lies between them, and the second then has the escapes of the first.
	continuation = regexp.MustCompile(`^(?:[ \t\f]|--[^\n\r]*)*[\n\r](?:\s|--[^\n\r]*[\n\r])*'`)
)

// IsName reports whether SQL can refer to s as @s.
func IsName(s string) bool { return s != "" && name.FindString(s) == s }

const operatorCharacters = "+-*/<>=~!@#%^&|`?"

// endInAt are the operators of PostgreSQL and of the extensions that come with it whose last character is @.
var endInAt = []string{"<@", "@@", "@@@", "^@", "@-@", "?@", "?<@", "^<@"}

// Parse splits SQL at its @names. It refuses what would reach beyond the piece once that is part of a statement.
// An error continues a sentence that starts with the name of the piece.
func Parse(sql string) (Text, error) {
	var t Text
	taken := 0 // the text before this is in t
	depth := 0
	for at := 0; at < len(sql); {
		size, err := tokenSize(sql[at:])
		if err != nil {
			return Text{}, err
		}
		token := sql[at : at+size]
		at += size
		switch token {
		case "(":
			depth++
		case ")":
			depth--
		}
		if depth < 0 {
			return Text{}, errors.New("closes a parenthesis that it has not opened")
		}
		found := name.FindString(sql[at:])
		switch {
		case found == "" || !isOperator(token) || !strings.HasSuffix(token, "@"):
		case slices.Contains(endInAt, token):
			t.doubtful = append(t.doubtful, found)
		default:
			t.between = append(t.between, sql[taken:at-1])
			t.names = append(t.names, found)
			at += len(found)
			taken = at
		}
	}
	if depth > 0 {
		return Text{}, unclosed("parenthesis")
	}
	t.between = append(t.between, sql[taken:])
	return t, nil
}

func isOperator(token string) bool { return operatorSize(token) == len(token) }

func unclosed(what string) error { return fmt.Errorf("has a %s that is not closed", what) }

// tokenSize returns the length of the token with which s starts. A character that matters to no rule is a token.
func tokenSize(s string) (int, error) {
	switch {
	case s[0] == ';':
		return 0, errors.New("must not hold a semicolon")
	case s[0] == '\'':
		return quotedSize(s, "string")
	case s[0] == '"':
		return quotedSize(s, "quoted name")
	case strings.HasPrefix(s, "e'") || strings.HasPrefix(s, "E'"):
		return escapeStringSize(s)
	case strings.HasPrefix(s, "/*"):
		return blockCommentSize(s)
	case positional.MatchString(s):
		return 0, fmt.Errorf(`has %s; name the value under "with", and write @name`, positional.FindString(s))
	case dollarQuote.MatchString(s):
		quote := dollarQuote.FindString(s)
		body, _, closed := strings.Cut(s[len(quote):], quote)
		if !closed {
			return 0, unclosed("dollar-quoted string")
		}
		return len(body) + 2*len(quote), nil
	}
	return max(1, len(lineComment.FindString(s)), len(identifier.FindString(s)), operatorSize(s)), nil
}

// quotedSize takes a doubled quote for the end of one token and the start of the next, which comes to the same.
func quotedSize(s, what string) (int, error) {
	body, _, closed := strings.Cut(s[1:], s[:1])
	if !closed {
		return 0, unclosed(what)
	}
	return len(body) + 2, nil
}

func escapeStringSize(s string) (int, error) {
	for at := len("E'"); at < len(s); at++ {
		switch {
		case s[at] == '\\' || strings.HasPrefix(s[at:], "''"):
			at++
		case s[at] == '\'':
			gap := continuation.FindString(s[at+1:])
			if gap == "" {
				return at + 1, nil
			}
			at += len(gap)
		}
	}
	return 0, unclosed("string")
}

func blockCommentSize(s string) (int, error) {
	depth := 0
	for at := 0; at+1 < len(s); at++ {
		switch s[at : at+2] {
		case "/*":
			depth++
			at++
		case "*/":
			depth--
			at++
		}
		if depth == 0 {
			return at + 1, nil
		}
	}
	return 0, unclosed("comment")
}

// operatorSize returns the length of the run of operator characters with which s starts. A comment ends the run.
func operatorSize(s string) int {
	for at := range len(s) {
		startsComment := strings.HasPrefix(s[at:], "--") || strings.HasPrefix(s[at:], "/*")
		if startsComment || strings.IndexByte(operatorCharacters, s[at]) < 0 {
			return at
		}
	}
	return len(s)
}
