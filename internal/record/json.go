package record

import (
	"github.com/enrichd/enrichd/internal/jsonscan"
	"github.com/enrichd/enrichd/internal/value"
)

// A node is a name on the path to a field that is in use.
type node struct {
	name     string
	field    int // its index in the tuple, or -1 if it only leads to others
	children []*node
	byName   map[string]*node // for an object with many children
	seen     bool             // some record has held it
	others   map[string]bool  // a sample of the other names in this object
}

func (n *node) add(path []string, field int) {
	if len(path) == 0 {
		n.field = field
		return
	}
	child := n.child(path[0])
	if child == nil {
		child = &node{name: path[0], field: -1}
		if n.children = append(n.children, child); n.byName == nil {
			n.byName = map[string]*node{}
		}
		n.byName[child.name] = child
	}
	child.add(path[1:], field)
}

func (n *node) child(name string) *node {
	if len(n.children) > 12 {
		return n.byName[name]
	}
	for _, child := range n.children {
		if child.name == name {
			return child
		}
	}
	return nil
}

// scan validates the value at i in one pass, and keeps the parts of it that n asks for.
func (d *Decoder) scan(s string, i int, n *node, depth int) (end int) {
	switch {
	case jsonscan.At(s, i, '"'):
		var escaped bool
		if end, escaped = jsonscan.String(s, i); end >= 0 && !escaped && n.field >= 0 {
			d.values[n.field] = value.OfString(s[i+1 : end-1])
			return end
		}
	case len(n.children) > 0 && jsonscan.At(s, i, '{'):
		end = d.scanObject(s, i, n, depth+1)
	default:
		end = jsonscan.Value(s, i, depth)
	}
	if end >= 0 && n.field >= 0 {
		d.values[n.field] = value.OfJSON(s[i:end])
	}
	return end
}

func (d *Decoder) scanObject(s string, i int, n *node, depth int) int {
	if depth > jsonscan.MaxDepth {
		return jsonscan.TooDeep
	}
	if i = jsonscan.Space(s, i+1); jsonscan.At(s, i, '}') {
		return i + 1
	}
	for more := true; more; {
		nameEnd, escaped := jsonscan.String(s, i)
		start := jsonscan.Colon(s, nameEnd)
		if start < 0 {
			return start
		}
		name := s[i+1 : nameEnd-1]
		if escaped {
			name = jsonscan.Unquote(s[i:nameEnd])
		}
		if child := n.child(name); child != nil {
			child.seen = true
			d.forget(child) // of a repeated name the last counts
			i = d.scan(s, start, child, depth)
		} else {
			d.sample(n, name)
			i = jsonscan.Value(s, start, depth)
		}
		i, more = jsonscan.Next(s, i, '}')
	}
	return i
}

func (d *Decoder) forget(n *node) {
	for _, child := range n.children {
		if child.field >= 0 {
			d.values[child.field] = value.Value{}
		}
		d.forget(child)
	}
}
