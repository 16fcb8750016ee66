package pick

import (
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// Scan validates the JSON value at i in one pass, and keeps the parts of it that n asks for.
// Its arguments and result are like those of jsonscan.Value.
func (t *Tuple) Scan(s string, i int, n *Node, depth int) (end int) {
	t.hold(n)
	switch {
	case n.Each != nil:
		end = t.scanSplit(s, i, n, depth)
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
	switch {
	case end < 0:
	case n.Slot != None:
		t.Values[n.Slot] = value.OfJSON(s[i:end])
	case n.Peek != None && end-i <= longestPeek:
		t.Values[n.Peek] = peek(s[i:end])
	}
	return end
}

// longestPeek keeps a long string from being unescaped only to be peeked at.
const longestPeek = 1000

// peek is value.OfJSON for strings, objects and arrays. A number could cost an allocation.
func peek(raw string) value.Value {
	switch raw[0] {
	case '"', '{', '[':
		return value.OfJSON(raw)
	}
	return value.Value{}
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
		if n.expects(place, s, i) {
			child = n.order[place].child
			i = jsonscan.Space(s, i+len(n.order[place].prefix))
		} else {
			child, i = t.scanName(s, i, n, place)
			if i < 0 {
				return i
			}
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
	prefix string
	child  *Node // nil if it is not in use
}

// expects reports whether the member at i begins as the one in that place of n's object did in an earlier message.
func (n *Node) expects(place int, s string, i int) bool {
	return place < len(n.order) && n.order[place].prefix != "" && strings.HasPrefix(s[i:], n.order[place].prefix)
}

// scanName scans from the start of a member to its value. It learns the member's prefix for its place in the object.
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
	sampling := t.sampling()
	if child == nil && (sampling || isAdded(name)) {
		n.note(name)
	}
	if !sampling {
		return child, start
	}
	const mostMembers, longestPrefix = 256, 128
	if place < mostMembers && start-i <= longestPrefix {
		n.order = append(n.order, make([]member, max(0, place+1-len(n.order)))...)
		n.order[place] = member{strings.Clone(s[i:start]), child}
	}
	return child, start
}

// forget clears the values below n.
func (t *Tuple) forget(n *Node) {
	if n.Mark != None {
		t.Values[n.Mark] = value.Value{}
	}
	for _, child := range n.Children {
		if child.Slot != None {
			t.Values[child.Slot] = value.Value{}
		}
		if child.Peek != None {
			t.Values[child.Peek] = value.Value{}
		}
		if child.Each != nil {
			t.Values[child.Each.Slot] = value.Value{}
		}
		t.Lack(child)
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
