package pick

import (
	"github.com/enrichd/enrichd/internal/jsonscan"
	"github.com/enrichd/enrichd/internal/value"
)

// Scan validates the JSON value at i in one pass, and keeps the parts of it that n asks for.
// Its arguments and result are like those of jsonscan.Value.
func (t *Tuple) Scan(s string, i int, n *Node, depth int) (end int) {
	switch {
	case jsonscan.At(s, i, '"'):
		var escaped bool
		if end, escaped = jsonscan.String(s, i); end >= 0 && !escaped && n.Slot != None {
			t.Values[n.Slot] = value.OfString(s[i+1 : end-1])
			return end
		}
	case n.Descends() && jsonscan.At(s, i, '{'):
		end = t.scanObject(s, i, n, depth+1)
	default:
		end = jsonscan.Value(s, i, depth)
	}
	if end >= 0 && n.Slot != None {
		t.Values[n.Slot] = value.OfJSON(s[i:end])
	}
	return end
}

func (t *Tuple) scanObject(s string, i int, n *Node, depth int) int {
	if depth > jsonscan.MaxDepth {
		return jsonscan.TooDeep
	}
	t.Enter(n)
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
		if child := n.Child(name); child != nil {
			child.seen = true
			t.forget(child) // of a repeated name the last counts
			i = t.Scan(s, start, child, depth)
		} else {
			t.sample(n, name)
			i = jsonscan.Value(s, start, depth)
		}
		i, more = jsonscan.Next(s, i, '}')
	}
	return i
}

func (t *Tuple) forget(n *Node) {
	if n.Mark != None {
		t.Values[n.Mark] = value.Value{}
	}
	for _, child := range n.Children {
		if child.Slot != None {
			t.Values[child.Slot] = value.Value{}
		}
		t.forget(child)
	}
}

// Close ends an object or array that is being written with a comma after each of its parts.
func Close(dst []byte, closer byte) []byte {
	if last := len(dst) - 1; dst[last] == ',' {
		dst = dst[:last]
	}
	return append(dst, closer)
}
