package config

import (
	"slices"
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

// innerColon stands for a colon within a word while the lexer runs, which would otherwise read
// {brokers: [a:9092]} as a list of mappings. As a control character it is in no source.
const innerColon = '\u0081'

// tokenize runs the library's lexer, and makes up for where that departs from YAML.
func (s *source) tokenize() token.Tokens {
	masked := slices.Clone(s.text)
	for i := 1; i < len(masked)-1; i++ {
		if masked[i] == ':' && !strings.ContainsRune(`"' `, masked[i-1]) && !strings.ContainsRune(" \t\n,[]{}", masked[i+1]) {
			masked[i] = innerColon
		}
	}
	tokens := lexer.Tokenize(string(masked))
	for _, tk := range tokens {
		tk.Value = strings.ReplaceAll(tk.Value, string(innerColon), ":")
	}
	s.locate(tokens)
	return tokens
}

// locate finds the tokens in the text, as far as they are valid. The lexer's own columns will not do:
// they are off after a tab or a tag, and before trailing spaces.
func (s *source) locate(tokens token.Tokens) {
	at := 0
	for _, tk := range tokens {
		start := s.skipBlanks(at)
		end, ok := s.endOf(tk, start)
		if !ok {
			return
		}
		s.spans[tk], at = span{start, end}, end
	}
}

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
		if at = s.skipBlanks(at); at == len(s.text) || s.text[at] != c {
			return 0, false
		}
		at++
	}
	return at, true
}

func (s *source) endOfQuoted(start int) (int, bool) {
	for i := start + 1; i < len(s.text); i++ {
		switch quote, c := s.text[start], s.text[i]; {
		case quote == '"' && c == '\\', quote == '\'' && c == quote && i+1 < len(s.text) && s.text[i+1] == quote:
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
