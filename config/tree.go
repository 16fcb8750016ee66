package config

import (
	"regexp"
	"strings"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

type kind int

const (
	scalarKind kind = iota
	listKind
	mappingKind
	brokenKind // its fault is reported already
)

// A node is a YAML value with aliases and merge keys resolved. Aliases share their anchor's node.
type node struct {
	kind    kind
	pos     Position
	items   []*node
	entries []entry

	text   string // as written, whatever type YAML would give it
	null   bool   // nothing at all, or an unquoted null or ~
	column int    // of text's first character if text stands in the file as it is, on one line; else 0
}

type entry struct {
	key   Text
	value *node
}

// The weight of a tree is about its size in bytes with every alias written out.
// It is bounded because a few lines of aliases can stand for gigabytes.
const (
	nodeWeight = 32
	maxWeight  = 4 * maxFileSize
)

// A builder turns the parser's tree into nodes.
type builder struct {
	r       *reader
	src     *source
	anchors map[string]anchor
	weight  int // of all that is built so far
}

type anchor struct {
	node   *node
	weight int
}

func (b *builder) build(n ast.Node) *node {
	if n == nil {
		return &node{null: true, pos: Position{File: b.src.file}}
	}
	b.weight += nodeWeight
	switch n := n.(type) {
	case *ast.MappingNode:
		return b.mapping(n)
	case *ast.SequenceNode:
		list := &node{kind: listKind, pos: b.src.at(n.Start)}
		for _, item := range n.Values {
			list.items = append(list.items, b.build(item))
		}
		return list
	case *ast.AnchorNode:
		before := b.weight
		value := b.build(n.Value)
		b.anchors[n.Name.GetToken().Value] = anchor{value, b.weight - before}
		return value
	case *ast.AliasNode:
		return b.alias(n)
	case *ast.MappingKeyNode:
		return b.build(n.Value)
	case *ast.TagNode: // only !!str gets this far
		value := *b.build(n.Value)
		value.null = false
		return &value
	case *ast.LiteralNode:
		b.weight += len(n.Value.Value)
		return &node{pos: b.src.at(n.Start), text: strings.TrimRight(n.Value.Value, "\n")}
	default:
		return b.scalar(n.GetToken())
	}
}

var lineBreak = regexp.MustCompile(`[ \t]*\n[ \t\n]*`)

func (b *builder) scalar(tk *token.Token) *node {
	n := &node{pos: b.src.at(tk), text: tk.Value, null: tk.Type == token.NullType}
	b.weight += len(n.text)
	spelt, located := b.src.spelling(tk)
	switch {
	case tk.Type == token.ImplicitNullType:
		n.text = ""
		n.null = true
	case !located:
	case isQuoted(tk):
		if spelt[1:len(spelt)-1] == n.text && !strings.Contains(n.text, "\n") {
			n.column = n.pos.Column + 1
		}
	case !strings.Contains(spelt, "\n"):
		n.text = spelt // with its tabs, which the lexer did not see
		n.column = n.pos.Column
	case strings.Contains(spelt, "\t"):
		n.text = lineBreak.ReplaceAllString(spelt, " ")
	}
	return n
}

func (b *builder) alias(n *ast.AliasNode) *node {
	pos := b.src.at(n.Start)
	target, ok := b.anchors[n.Value.GetToken().Value]
	switch {
	case b.weight > maxWeight: // reported already, at the alias that passed the limit
	case !ok:
		b.r.fault(pos, `no anchor of this name ends before this alias; a value that starts with "*" must be in quotes`)
	default:
		b.weight += target.weight
		if b.weight <= maxWeight {
			return target.node
		}
		b.r.fault(pos, "the aliases up to here expand to too much text")
	}
	return &node{kind: brokenKind, pos: pos}
}

func (b *builder) mapping(n *ast.MappingNode) *node {
	m := &node{kind: mappingKind, pos: b.src.at(n.Start)}
	lines := map[string]int{} // of the keys so far
	var merges []*node
	for i, pair := range n.Values {
		key := b.build(pair.Key)
		value := b.build(pair.Value)
		if i == 0 && !n.IsFlowStyle {
			m.pos = key.pos
		}
		firstLine, repeated := lines[key.text]
		switch {
		case pair.Key.IsMergeKey() && value.kind == listKind:
			merges = append(merges, value.items...)
		case pair.Key.IsMergeKey():
			merges = append(merges, value)
		case key.kind != scalarKind:
			b.r.fault(b.src.at(pair.Key.GetToken()), "a key must be a single word or text")
		case repeated:
			b.r.fault(key.pos, "duplicate key%s; the first is on line %d", showKey(key.text), firstLine)
		default:
			lines[key.text] = key.pos.Line
			m.entries = append(m.entries, entry{Text{key.text, key.pos}, value})
		}
	}
	b.merge(m, merges, lines)
	return m
}

// merge adds to m the entries of the mappings that "<<" names, but for the keys that are in lines already.
func (b *builder) merge(m *node, merges []*node, lines map[string]int) {
	for _, from := range merges {
		if from.kind != mappingKind {
			if from.kind != brokenKind {
				b.r.fault(from.pos, `"<<" merges a mapping or a list of mappings`)
			}
			m.kind = brokenKind
		}
		for _, e := range from.entries {
			if _, overridden := lines[e.key.Value]; !overridden {
				lines[e.key.Value] = e.key.Pos.Line
				m.entries = append(m.entries, e)
			}
		}
	}
}
