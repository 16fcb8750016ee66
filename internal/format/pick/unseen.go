package pick

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/util/suggest"
)

// Offer tells n that a schema has a field of that name here, and returns the child that wants it, or nil.
func (n *Node) Offer(name string) *Node {
	child := n.Child(name)
	if child == nil {
		n.note(name)
	} else {
		child.seen = true
	}
	return child
}

// HasHeld reports whether some record is known to have had a name in the object at n.
func (n *Node) HasHeld(name string) bool {
	if child := n.Child(name); child != nil {
		return child.seen
	}
	return n.others[name]
}

// sampling reports whether this record's names are worth noting: those of the first records are, and then of a few.
func (t *Tuple) sampling() bool {
	return t.Records <= 1000 || t.Records%256 == 0
}

// isAdded reports whether a name is like those that Debezium adds to a row. These are noted in every record.
func isAdded(name string) bool { return strings.HasPrefix(name, "__") }

// note keeps a name, to suggest it later.
func (n *Node) note(name string) {
	const mostNames, longestName = 500, 100
	room := mostNames
	if isAdded(name) {
		room *= 2
	}
	if len(n.others) >= room || len(name) > longestName || n.others[name] {
		return
	}
	if n.others == nil {
		n.others = map[string]bool{}
	}
	n.others[strings.Clone(name)] = true
}

// Unseen returns a warning for each field below n that no record has held, neither there nor below
// twin, which may be n itself.
func (n *Node) Unseen(path string, twin *Node) (warnings []string) {
	if n.Each != nil && n.Each.Records > 0 { // arrays that were all empty say nothing about their members
		warnings = n.Each.Root.Unseen(path, cmp.Or(twin.Each, n.Each).Root)
	}
	for _, child := range n.Children {
		other := cmp.Or(twin.Child(child.Name), child)
		if child.seen || other.seen {
			warnings = append(warnings, child.Unseen(path+"."+child.Name, other)...)
			continue
		}
		if child.Optional {
			continue
		}
		hint := suggest.Hint(child.Name, slices.Sorted(maps.Keys(n.others)))
		warnings = append(warnings, fmt.Sprintf("no record has held %s.%s, so it is null%s", path, child.Name, hint))
	}
	return warnings
}
