package config

import (
	"errors"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

const notYAML = "this is not valid YAML; check the indentation, and quote a value that has special characters"

// parse returns the body of the file's only document, or nil after a fault.
func (r *reader) parse(src *source) (body ast.Node) {
	defer func() {
		// The library indexes past the end of some malformed input.
		if recover() != nil {
			r.fault(Position{File: r.file}, notYAML)
			body = nil
		}
	}()
	tokens := src.tokenize()
	r.checkTokens(src, tokens)
	if len(r.faults) > 0 {
		return nil
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		r.faults = append(r.faults, explainSyntax(src, err))
		return nil
	}
	for _, doc := range file.Docs {
		if doc.Body != nil && doc.Body.Type() != ast.DirectiveType {
			return doc.Body
		}
	}
	r.fault(Position{File: r.file}, `the file is empty; a pipeline needs "name", "streams" and "output"`)
	return nil
}

// explanations maps a part of the library's message to ours. Its own is never shown, because it may
// quote the file, and the file may hold a password.
var explanations = []struct{ part, message string }{
	{"tab character", "a tab is not allowed here; use spaces"},
	{"character '\t'", "a tab is not allowed here; use spaces"},
	{"end character of", "this quote is never closed"},
	{"escape", "a backslash in double quotes starts an escape, and this is none; use single quotes"},
	{"reserved character", "YAML reserves the first character of this value; put the value in quotes"},
	{"directive value", `YAML reserves a leading "%"; put the value in quotes`},
	{"end token '}'", `this "{" is never closed`},
	{"end token ']'", `this "[" is never closed`},
	{"corresponding to", "this bracket closes nothing"},
	{"',' or '}'", `expected "," or "}"; close the mapping, or quote a value that has brackets or commas`},
	{"',' or ']'", `expected "," or "]"; close the list, or quote a value that has brackets or commas`},
	{"mapping value is not allowed", `a value with ": " in it must be in quotes; if this is a key, check its indentation`},
	{"non-map value", `expected "key: value", with a space after the colon`},
	{"unexpected key name",
		`expected "key: value"; check the colon, the space after it, and the indentation of the next line`},
	{"value is not allowed", "this does not line up with the keys or list items above it; check the indentation"},
}

func explainSyntax(src *source, err error) Fault {
	syntax, ok := errors.AsType[*yaml.SyntaxError](err)
	if !ok || syntax.Token == nil {
		return Fault{Position{File: src.file}, notYAML}
	}
	tk := syntax.Token
	pos := src.at(tk)
	if tab, ok := src.indentingTab(pos.Line); ok {
		return Fault{tab, "this line is indented with a tab; YAML needs spaces"}
	}
	line := src.line(pos.Line)
	if strings.HasPrefix(string(line), "```") {
		return Fault{pos, "this is the fence of a Markdown code block; delete the line"}
	}
	if colon := slices.Index(line, '：'); colon >= 0 && !slices.Contains(line[:colon], ':') {
		return Fault{Position{src.file, pos.Line, colon + 1}, `this is a full-width colon; write ": "`}
	}
	if prev := tk.Prev; prev != nil && src.at(prev).Line == pos.Line {
		switch {
		case tk.Type == token.MappingStartType && strings.HasSuffix(prev.Value, "$"):
			return Fault{src.at(prev), `inside { } or [ ], a value with a variable must be in quotes: "${NAME}"`}
		case isQuoted(prev) && tk.Type != token.InvalidType && !strings.Contains(syntax.Message, "','"):
			return Fault{pos, "the value goes on after its closing quote; put the whole value in the other kind of quotes"}
		}
	}
	for _, e := range explanations {
		if strings.Contains(syntax.Message, e.part) {
			return Fault{pos, e.message}
		}
	}
	return Fault{pos, notYAML}
}

// indentingTab finds a tab in the indentation of a line.
func (s *source) indentingTab(line int) (Position, bool) {
	if line < 1 || line > len(s.lines) {
		return Position{}, false
	}
	start := s.lines[line-1]
	i := slices.Index(s.text[start:s.skipBlanks(start)], '\t')
	return s.position(start + max(i, 0)), i >= 0
}
