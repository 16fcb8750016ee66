package record

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/suggest"
)

// sample notes a name that is not in use, from the first records and then from a few, to suggest it later.
func (d *Decoder) sample(n *node, name string) {
	const mostNames, longestName = 500, 100
	if d.records > 1000 && d.records%256 != 0 || len(n.others) >= mostNames || len(name) > longestName || n.others[name] {
		return
	}
	if n.others == nil {
		n.others = map[string]bool{}
	}
	n.others[strings.Clone(name)] = true
}

// Records returns how many records have been decoded.
func (d *Decoder) Records() int64 { return d.records }

// Unseen returns a warning for each field in use that none of the records so far has held.
func (d *Decoder) Unseen(stream string) []string {
	if d.records == 0 {
		return nil
	}
	return d.root.unseen(stream, nil)
}

func (n *node) unseen(path string, warnings []string) []string {
	for _, child := range n.children {
		if child.seen {
			warnings = child.unseen(path+"."+child.name, warnings)
			continue
		}
		hint := suggest.Hint(child.name, slices.Sorted(maps.Keys(n.others)))
		warnings = append(warnings, fmt.Sprintf("no record has held %s.%s, so it is null%s", path, child.name, hint))
	}
	return warnings
}
