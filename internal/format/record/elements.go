package record

import (
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// AddElements returns the index of an array that is unnested, and the layout of its elements.
// Only an ElementReader for that layout can read the array's value.
func (l *Layout) AddElements(path []string) (index int, elements *Layout) {
	return l.Add(path), NewElementLayout()
}

// NewElementLayout returns an empty layout for the elements of an array that an expression gives.
// In the layout of elements, the empty path is the element itself, and _index its place from 0.
func NewElementLayout() *Layout { return &Layout{} }

// An ElementReader splits arrays into tuples. One goroutine uses it.
type ElementReader struct {
	layout  *Layout
	scratch []byte
}

// NewElementReader returns a reader for a layout of elements that is complete.
func NewElementReader(elements *Layout) *ElementReader { return &ElementReader{layout: elements} }

// Append appends a tuple for each element of an array, but stops when dst has more than a limit. Null has no elements.
// A tuple points into the array, or is a copy that keep has made.
func (r *ElementReader) Append(
	dst []value.Tuple,
	array value.Value,
	limit int,
	keep func([]byte) string,
) ([]value.Tuple, error) {
	if array.IsNull() {
		return dst, nil
	}
	if !array.IsArray() {
		return dst, fmt.Errorf("%v is not an array", array)
	}
	first := len(dst)
	for raw := range jsonscan.Elements(array.Str()) {
		if len(dst) > limit {
			break
		}
		r.scratch = r.scratch[:0]
		for _, f := range r.layout.fields {
			v := value.OfJSON(raw)
			for _, name := range f.path {
				v = v.Member(name)
			}
			if slices.Equal(f.path, []string{"_index"}) {
				v = value.OfInt(int64(len(dst) - first))
			}
			if f.role != content {
				v = value.Value{}
			}
			r.scratch = value.Pack(r.scratch, v)
		}
		dst = append(dst, keep(r.scratch))
	}
	return dst, nil
}
