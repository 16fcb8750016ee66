package starter

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// An element is an entry of `unnest`.
type element struct {
	name   string
	entity string // what one element is, folded
	array  *source
}

// holdsObjects reports whether a field's arrays have objects, and nothing else but nulls.
func (s *source) holdsObjects() (found bool) {
	for _, v := range s.present() {
		if !v.IsArray() {
			return false
		}
		for raw := range jsonscan.Elements(v.Str()) {
			if raw[0] != '{' && raw != "null" {
				return false
			}
			found = found || raw[0] == '{'
		}
	}
	return found
}

// arrays returns the arrays of objects in the innermost element, or in the record if nothing is unnested.
func (s *stream) arrays() []*source {
	return s.where(func(f *source) bool { return f.element == s.innermost() && !f.inKey() && f.holdsObjects() })
}

func (s *stream) innermost() *element {
	if s.elements == nil {
		return nil
	}
	return s.elements[len(s.elements)-1]
}

// unnestsChanges reports whether the rows are elements of change events. Those cannot be upserted, since an event does
// not list the elements that are gone.
func (s *stream) unnestsChanges() bool { return s.options.Debezium && s.elements != nil }

// isUnnested reports whether a source is an array whose elements give the rows.
func (s *stream) isUnnested(field *source) bool {
	return slices.ContainsFunc(s.elements, func(e *element) bool {
		return e.array.owner == field.owner && slices.Equal(e.array.path, field.path)
	})
}

// newElement names the element of an array, unlike the stream, the other elements and what is taken.
func (s *stream) newElement(array *source, taken []string) *element {
	taken = slices.Concat(taken, s.names())
	base := nameFor(array.leaf(), "item")
	e := &element{name: base, entity: fold(base), array: array}
	if slices.Contains(taken, e.name) {
		e.name = base + "_item"
	}
	for n := 2; slices.Contains(taken, e.name); n++ {
		e.name = fmt.Sprint(base, "_item", n)
	}
	return e
}

// names returns those of the stream and its elements.
func (s *stream) names() []string {
	names := []string{s.name}
	for _, e := range s.elements {
		names = append(names, e.name)
	}
	return names
}

// unnested returns the sample with a row for each element, and with the elements' members as further fields.
// It shares no field with s, since matching notes in a field how it is used.
func (s *stream) unnested(e *element) *stream {
	const enoughRows = 1000
	perRow := max(2, enoughRows/s.rows)
	var from []int // by new row: the old one
	var objects []value.Value
	for row, array := range e.array.values {
		if !array.IsArray() {
			continue
		}
		end := len(from) + perRow
		for raw := range jsonscan.Elements(array.Str()) {
			if len(from) == end {
				break
			}
			from = append(from, row)
			objects = append(objects, value.OfJSON(raw))
		}
	}

	u := *s
	u.rows = len(from)
	u.elements = append(slices.Clip(s.elements), e)
	u.fields = nil
	for _, f := range s.fields {
		repeated := *f
		repeated.values = make([]value.Value, len(from))
		for i, row := range from {
			repeated.values[i] = f.values[row]
		}
		u.fields = append(u.fields, &repeated)
	}
	u.fields = append(u.fields, e.members(objects)...)
	return &u
}

func (e *element) members(objects []value.Value) []*source {
	const nested = "element" // so that no member is taken for one of the names that a record hides
	found := stream{name: e.name}
	for _, object := range objects {
		found.addFields([]string{nested}, object)
	}
	members := found.where(func(f *source) bool { return f.path[1] != "_index" })
	for _, m := range members {
		m.path = m.path[1:]
		m.element = e
		for _, v := range objects {
			for _, name := range m.path {
				v = v.Member(name)
			}
			m.values = append(m.values, v)
		}
	}
	return members
}

// fullPath is a field's path from the record, as `times` names it.
func (s *source) fullPath() []string {
	if s.element == nil {
		return s.path
	}
	return slices.Concat(s.element.array.fullPath(), s.path)
}

// entity is what a field is a field of, folded.
func (s *source) entity() string {
	if s.element != nil {
		return s.element.entity
	}
	return fold(s.owner)
}

// variesByElement reports whether a source may differ between the rows that e gives for one array.
func (s *source) variesByElement(e *element) bool {
	if s.lookup == nil {
		return s.element == e
	}
	keyAndTime := slices.Concat(s.lookup.match.sources, s.lookup.asOf[:min(1, len(s.lookup.asOf))])
	return slices.ContainsFunc(keyAndTime, func(from *source) bool { return from.variesByElement(e) })
}

// depth counts the arrays around a field.
func (s *source) depth() int {
	if s.element == nil {
		return 0
	}
	return 1 + s.element.array.depth()
}

func innermostFirst(a, b *source) int { return cmp.Compare(b.depth(), a.depth()) }
