package pick

import (
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// Scan validates the JSON value at i in one pass, and keeps the parts of it that n asks for.
// Its arguments and result are like those of jsonscan.Value.
func (t *Tuple) Scan(s string, i int, n *Node, depth int) (end int) {
	switch {
	case jsonscan.At(s, i, '"'):
		var escaped bool
		end, escaped = jsonscan.String(s, i)
		if end >= 0 && !escaped && n.Slot != None {
			t.Values[n.Slot] = value.OfString(s[i+1 : end-1])
			return end
		}
	case n.Descends() && jsonscan.At(s, i, '{'):
		end = t.scanObject(s, i, n, depth+1)
	default:
		if number, scale, end := jsonscan.SmallNumber(s, i); end >= 0 && n.Slot != None {
			t.Values[n.Slot] = value.Decimal(number, scale)
			return end
		}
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
	i = jsonscan.Space(s, i+1)
	if jsonscan.At(s, i, '}') {
		return i + 1
	}
	for place, more := 0, true; more; place++ {
		var child *Node
		if place < len(n.order) && n.order[place].lead != "" && strings.HasPrefix(s[i:], n.order[place].lead) {
			child, i = n.order[place].child, jsonscan.Space(s, i+len(n.order[place].lead))
		} else if child, i = t.scanName(s, i, n, place); i < 0 {
			return i
		}
		if child == nil {
			i = jsonscan.Value(s, i, depth)
		} else {
			if child.Descends() {
				t.forget(child) // of a repeated name the last counts
			}
			i = t.Scan(s, i, child, depth)
		}
		i, more = jsonscan.Next(s, i, '}')
	}
	return i
}

// A member is how one of an object's members began in an earlier message: its quoted name and the colon. A producer
// writes the same names in the same order, so comparing this text mostly spares scanning the name and looking it up.
type member struct {
	lead  string
	child *Node // nil if it is not in use
}

// scanName passes from the start of a member, which has some place in its object, to its value.
func (t *Tuple) scanName(s string, i int, n *Node, place int) (child *Node, start int) {
	nameEnd, escaped := jsonscan.String(s, i)
	start = jsonscan.Colon(s, nameEnd)
	if start < 0 {
		return nil, start
	}
	name := s[i+1 : nameEnd-1]
	if escaped {
		name = jsonscan.Unquote(s[i:nameEnd])
	}
	child = n.Child(name)
	if child != nil {
		child.seen = true
	}
	if !t.sampling() {
		return child, start
	}
	if child == nil {
		n.note(name)
	}
	const mostMembers, longestLead = 256, 128
	if place < mostMembers && start-i <= longestLead {
		n.order = append(n.order, make([]member, max(0, place+1-len(n.order)))...)
		n.order[place] = member{strings.Clone(s[i:start]), child}
	}
	return child, start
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
