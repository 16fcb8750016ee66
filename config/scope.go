package config

import (
	"regexp"
	"slices"
)

// A scope holds the names of the streams, elements and lookups read so far.
type scope struct {
	names      []Text
	incomplete bool // a fault hides some name, so one that is unknown proves nothing
}

var (
	identifier = regexp.MustCompile(`[\pL_][\pL\p{Nd}_]*`)

	keywords = []string{
		"and", "contains", "else", "endsWith", "false", "if", "in", "let", "matches", "nil", "not", "null",
		"or", "startsWith", "true",
	}
)

// declare reads the name of a stream, element or lookup and adds it to the scope.
func (s *scope) declare(f field) Text {
	word, ok := f.word()
	name := Text{word, f.pos()}
	earlier := slices.IndexFunc(s.names, func(t Text) bool { return t.Value == word })
	switch {
	case !ok:
	case identifier.FindString(word) != word:
		f.fail(`is used in expressions, so it must be letters, digits and "_", and not start with a digit`)
	case slices.Contains(keywords, word):
		f.fail("must not be %q, which is a keyword in expressions", word)
	case earlier >= 0:
		f.fail("must be unique among streams and lookups; line %d has the same", s.names[earlier].Pos.Line)
	default:
		s.names = append(s.names, name)
		return name
	}
	s.incomplete = true
	return name
}

// branch returns a scope that has these names, and keeps later ones to itself.
func (s *scope) branch() scope { return scope{names: slices.Clone(s.names), incomplete: s.incomplete} }

// visibleTo returns the names that an expression may use: while the scope is incomplete, any it likes.
func (s *scope) visibleTo(expression string) []string {
	if s.incomplete {
		return identifier.FindAllString(expression, -1)
	}
	visible := make([]string, len(s.names))
	for i, name := range s.names {
		visible[i] = name.Value
	}
	return visible
}
