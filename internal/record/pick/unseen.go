package pick

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/suggest"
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

// sample notes a name that is not in use, from the first records and then from a few.
func (t *Tuple) sample(n *Node, name string) {
	if t.Records <= 1000 || t.Records%256 == 0 {
		n.note(name)
	}
}

// note keeps a name, to suggest it later.
func (n *Node) note(name string) {
	const mostNames, longestName = 500, 100
	if len(n.others) >= mostNames || len(name) > longestName || n.others[name] {
		return
	}
	if n.others == nil {
		n.others = map[string]bool{}
	}
	n.others[strings.Clone(name)] = true
}

// Unseen returns a warning for each field below n that no record has held, neither there nor below
// twin, which has the same shape and may be n itself.
func (n *Node) Unseen(path string, twin *Node) (warnings []string) {
	for i, child := range n.Children {
		if child.seen || twin.Children[i].seen {
			warnings = append(warnings, child.Unseen(path+"."+child.Name, twin.Children[i])...)
			continue
		}
		hint := suggest.Hint(child.Name, slices.Sorted(maps.Keys(n.others)))
		warnings = append(warnings, fmt.Sprintf("no record has held %s.%s, so it is null%s", path, child.Name, hint))
	}
	return warnings
}
