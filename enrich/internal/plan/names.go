package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/config"
)

// OutputNames returns what each output is called. A default that is taken gets a number.
func OutputNames(file *config.Pipeline) []string {
	outputs := file.Outputs()
	names := make([]string, len(outputs))
	for i, out := range outputs {
		names[i] = out.Name.Value
	}
	for i, out := range outputs {
		if names[i] != "" {
			continue
		}
		destination := cmp.Or(out.Table.Value, out.Topic.Value)
		name := destination
		for n := 2; slices.Contains(names, name); n++ {
			name = fmt.Sprintf("%s_%d", destination, n)
		}
		names[i] = name
	}
	return names
}

// LookupIDs returns what the API and the metrics call each of the file's AllLookups. That is its name, unless several
// outputs have a lookup of that name: those are OUTPUT.NAME.
func LookupIDs(file *config.Pipeline) (ids []string) {
	uses := map[string]int{}
	for _, l := range file.AllLookups() {
		uses[l.Name.Value]++
	}
	for _, l := range file.Lookups {
		ids = append(ids, l.Name.Value)
	}
	names := OutputNames(file)
	for i, out := range file.Outputs() {
		for _, l := range out.Lookups {
			id := l.Name.Value
			if uses[id] > 1 {
				id = names[i] + "." + id
			}
			ids = append(ids, id)
		}
	}
	return ids
}
