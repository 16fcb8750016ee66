package config

import (
	"slices"
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

// Stand-ins hide characters from the lexer where it mishandles them. They are control characters,
// which no source holds.
const (
	innerColon = '\u0081' // the lexer reads {brokers: [a:9092]} as a list of mappings
	quotedTab  = '\u0082' // it loses its place after a tab in double quotes
	extraAngle = '\u0083' // it takes quadratic time over a run of <
)

var unmask = strings.NewReplacer(string(innerColon), ":", string(quotedTab), "\t", string(extraAngle), "<")

// tokenize runs the library's lexer, and makes up for where that departs from YAML.
func (s *source) tokenize() token.Tokens {
	masked := s.mask()
	tokens := s.lex(masked)

	// The mask has spaces for tabs. Only the tokens tell which of those tabs are part of a value, and must be kept.
	lexAgain := false
	for tk, sp := range s.spans {
		for i := sp.start; i < sp.end; i++ {
			if s.text[i] == '\t' && masked[i] == ' ' && isVerbatim(tk) {
				masked[i] = quotedTab
				lexAgain = true
			}
		}
	}
	if lexAgain {
		return s.lex(masked)
	}
	return tokens
}

// mask returns a copy of the text with stand-ins, and with spaces for the tabs that do not indent a line.
func (s *source) mask() []rune {
	masked := slices.Clone(s.text)
	indenting := true
	for i, c := range s.text {
		before := s.text[max(i-1, 0)]
		after := s.text[min(i+1, len(s.text)-1)]
		isLast := i == len(s.text)-1
		switch {
		case c == ':' && !isLast && isWithinWord(before, after):
			masked[i] = innerColon
		case c == '<' && before == c && after == c:
			masked[i] = extraAngle
		case c == '\t' && !indenting:
			masked[i] = ' '
		}
		indenting = c == '\n' || indenting && isBlank(c)
	}
	return masked
}

// isWithinWord reports whether a colon between two characters is text, as in a:9092, and does not end a key.
func isWithinWord(before, after rune) bool {
	return !strings.ContainsRune(`"' `, before) && !strings.ContainsRune(" \t\n,[]{}", after)
}

func (s *source) lex(masked []rune) token.Tokens {
	tokens := lexer.Tokenize(string(masked))
	for _, tk := range tokens {
		tk.Value = unmask.Replace(tk.Value)
	}
	s.locate(tokens)
	return tokens
}

func isQuoted(tk *token.Token) bool {
	return tk.Type == token.SingleQuoteType || tk.Type == token.DoubleQuoteType
}

// isVerbatim reports whether tk is text in quotes or the body of a block scalar.
func isVerbatim(tk *token.Token) bool {
	header := tk.Prev
	if header != nil && header.Type == token.CommentType {
		header = header.Prev
	}
	inBlock := header != nil && (header.Type == token.LiteralType || header.Type == token.FoldedType)
	return isQuoted(tk) || inBlock
}

// locate finds the tokens in the text, as far as they are valid. The lexer's own columns will not do:
// they are off after a tab or a tag, and before trailing spaces.
func (s *source) locate(tokens token.Tokens) {
	s.spans = map[*token.Token]span{}
	at := 0
	for _, tk := range tokens {
		start := s.skipBlanks(at)
		end, ok := s.endOf(tk, start)
		if !ok {
			return
		}
		s.spans[tk] = span{start, end}
		at = end
	}
}

// endOf returns where a token ends that starts at an offset, or false if the text there does not spell it.
func (s *source) endOf(tk *token.Token, at int) (int, bool) {
	switch tk.Type {
	case token.InvalidType:
		return 0, false
	case token.SingleQuoteType, token.DoubleQuoteType:
		return s.endOfQuoted(at)
	case token.CommentType:
		for at < len(s.text) && s.text[at] != '\n' {
			at++
		}
		return at, true
	}
	for _, c := range tk.Value {
		if isBlank(c) {
			continue
		}
		at = s.skipBlanks(at)
		if at == len(s.text) || s.text[at] != c {
			return 0, false
		}
		at++
	}
	return at, true
}

func (s *source) endOfQuoted(start int) (int, bool) {
	if start >= len(s.text) {
		return 0, false
	}
	quote := s.text[start]
	for i := start + 1; i < len(s.text); i++ {
		c := s.text[i]
		doubled := i+1 < len(s.text) && s.text[i+1] == c
		switch {
		case quote == '"' && c == '\\': // an escape
			i++
		case quote == '\'' && c == quote && doubled: // '' stands for one quote
			i++
		case c == quote:
			return i + 1, true
		}
	}
	return 0, false
}

func (s *source) skipBlanks(at int) int {
	for at < len(s.text) && isBlank(s.text[at]) {
		at++
	}
	return at
}

func isBlank(c rune) bool { return c == ' ' || c == '\t' || c == '\n' }

// spelling returns a token as the file spells it.
func (s *source) spelling(tk *token.Token) (string, bool) {
	sp, ok := s.spans[tk]
	return string(s.text[sp.start:sp.end]), ok
}
