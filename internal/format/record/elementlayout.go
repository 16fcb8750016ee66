package record

import (
	"maps"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
)

// CanAddElements reports whether a decoder can split the array at a path. It cannot for what Kafka and the envelope
// say of a message; that is left to NewElementLayout.
func (l *Layout) CanAddElements(path []string) bool {
	f := field{path: path}
	if l.ofElements {
		return !f.isIndex()
	}
	return metaOf(path) == nil && f.name() != "_op"
}

// AddElements returns the index of an array that is unnested under a name, and the layout of its elements, which all
// who unnest that array share. Only an ElementReader for that layout can read the array's value.
//
// In a layout of elements, the empty path is the element itself, and _index its place from 0.
func (l *Layout) AddElements(path []string, name string) (index int, elements *Layout) {
	elements = &Layout{times: l.times, ofElements: true, parent: l, path: path}
	index = l.add(field{path: path, elements: elements})
	elements = l.fields[index].elements
	elements.names = append(elements.names, name)
	return index, elements
}

// NewElementLayout returns an empty layout for the elements of an array that an expression gives. The `times` of the
// streams reach into them by their name.
func NewElementLayout(name string, streams ...*Layout) *Layout {
	times := map[string]*value.TimeFormat{}
	for _, stream := range slices.Backward(streams) { // so that the first counts
		maps.Copy(times, stream.times)
	}
	return &Layout{times: times, ofElements: true, names: []string{name}}
}

// AddEmbedded is for a layout of elements. It returns the index of a value that is true if the array is the JSON in
// one of the message's values, such as a json column, and false if it is an array of the message's own format.
func (l *Layout) AddEmbedded() int { return l.add(field{role: embedded}) }

// memberFormat returns the entry in `times` for a path into an element, or nil. The path from the stream counts
// first, and then those from the names of elements.
func (l *Layout) memberFormat(path []string) *value.TimeFormat {
	var format *value.TimeFormat
	switch {
	case !l.ofElements:
		format = l.times[strings.Join(path, ".")]
		if format == nil && len(path) > 0 && path[0] == "_before" {
			format = l.times[strings.Join(path[1:], ".")]
		}
	case l.parent != nil:
		format = l.parent.memberFormat(slices.Concat(l.path, path))
	}
	for _, name := range l.names {
		if format == nil {
			format = l.times[strings.Join(slices.Concat([]string{name}, path), ".")]
		}
	}
	return format
}
