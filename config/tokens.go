package config

import (
	"slices"
	"strings"
	"unicode"

	"github.com/goccy/go-yaml/token"
)

// The parser's time and memory grow with the square of these, so they are checked before it runs.
const (
	maxTokens    = 30_000 // enough for PostgreSQL's 1,600 columns several times over
	maxDepth     = 32
	maxKeyLength = 1024
)

// checkTokens finds what the parser would misread, explain badly or choke on.
func (r *reader) checkTokens(src *source, all token.Tokens) {
	tokens := slices.DeleteFunc(slices.Clone(all), func(tk *token.Token) bool { return tk.Type == token.CommentType })
	if len(tokens) > maxTokens {
		r.fault(src.at(tokens[maxTokens]), "the file has too many keys and values; is it a pipeline file?")
		return
	}
	r.checkNesting(src, tokens)
	r.checkOneDocument(src, tokens)
	for _, tk := range tokens {
		switch {
		case tk.Type == token.TagType && tk.Value != string(token.StringTag):
			r.fault(src.at(tk), `YAML reads a leading "!" as a tag; put the whole value in quotes`)
		case !isVerbatim(tk):
			r.checkLookalikes(src, src.spans[tk])
		}
	}
}

func (r *reader) checkNesting(src *source, tokens token.Tokens) {
	var indents []int // of the open block collections
	brackets := 0
	for i, tk := range tokens {
		opener := tk
		switch tk.Type {
		case token.MappingStartType, token.SequenceStartType:
			brackets++
		case token.MappingEndType, token.SequenceEndType:
			brackets = max(brackets-1, 0)
		case token.MappingValueType:
			opener = tokens[max(i-1, 0)]
			if len(opener.Value) > maxKeyLength {
				r.fault(src.at(opener), "this key is longer than %d bytes", maxKeyLength)
				return
			}
			fallthrough
		case token.SequenceEntryType, token.MappingKeyType:
			if brackets == 0 {
				depth, _ := slices.BinarySearch(indents, opener.Position.Column)
				indents = append(indents[:depth], opener.Position.Column)
			}
		}
		if len(indents)+brackets > maxDepth {
			r.fault(src.at(opener), "this is nested more than %d levels deep", maxDepth)
			return
		}
	}
}

func (r *reader) checkOneDocument(src *source, tokens token.Tokens) {
	var separator *token.Token
	begun := false
	inDirectives := len(tokens) > 0 && tokens[0].Type == token.DirectiveType
	for _, tk := range tokens {
		switch {
		case tk.Type == token.DocumentHeaderType || tk.Type == token.DocumentEndType:
			if begun {
				separator = tk
			}
			begun = true
			inDirectives = false
		case separator != nil:
			r.fault(src.at(separator), "a second YAML document starts here; a file holds one pipeline")
			return
		case !inDirectives:
			begun = true
		}
	}
}

// checkLookalikes finds the first character in an unquoted token that a word processor or a web page
// put in the place of a space or a quote. A string within an expression may hold them.
func (r *reader) checkLookalikes(src *source, sp span) {
	var quote rune
	for i := sp.start; i < sp.end; i++ {
		var problem string
		c := src.text[i]
		isBullet := i == sp.start && i+1 < sp.end && src.text[i+1] == ' '
		switch {
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '"' || c == '\'':
			quote = c
		case strings.ContainsRune("‘’‚“”„", c):
			problem = `this is a typographic quote; write " or ', or put the whole value in those if it is meant`
		case unicode.IsSpace(c) && !isBlank(c):
			problem = "this is a non-breaking or other special space; write an ordinary one"
		case strings.ContainsRune("‐‑–—−", c) && isBullet:
			problem = `this is a typographic dash; a list item starts with "-"`
		case strings.ContainsRune("\u00ad\u200b\u200e\u200f\u2060\ufeff", c):
			problem = "there is an invisible character here; delete it"
		}
		if problem != "" {
			r.fault(src.position(i), "%s", problem)
			return
		}
	}
}
