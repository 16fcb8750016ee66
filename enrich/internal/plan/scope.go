package plan

import (
	"errors"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A Scope is what one stage's expressions can see. A row reaches the stage as a tuple for each source: each stream,
// and each unnest and lookup before the stage. The scope says how much of each tuple the expressions use.
type Scope struct {
	used  []int // by source: how many of its tuple's first values
	width int   // their sum
	slots []slot
}

// A slot is a field that an expression reads.
type slot struct {
	source, field int
	index         *int // in the unpacked row
	lookedUp      bool // see source
}

// ReadsLookups reports whether any expression reads a master row, or an element of one.
func (s *Scope) ReadsLookups() bool {
	return slices.ContainsFunc(s.slots, func(x slot) bool { return x.lookedUp })
}

// Missing returns an error if any expression reads a field that is left out as unchanged, or withheld.
func (s *Scope) Missing(row []value.Value) error { return missing(s.slots, row) }

func missing(slots []slot, row []value.Value) (err error) {
	for _, s := range slots {
		v := row[*s.index]
		switch {
		case v.Kind() != value.Unchanged:
		case v.Str() != "":
			return errors.New(v.Str())
		default:
			err = ErrUnchanged
		}
	}
	return err
}

// A Row is one goroutine's room for the values that a scope's programs take.
type Row struct {
	used   []int
	values []value.Value
}

// NewRow returns an empty row.
func (s *Scope) NewRow() *Row { return &Row{used: s.used, values: make([]value.Value, s.width)} }

// Unpack returns the values of a row's tuples. They are valid until the next call.
func (r *Row) Unpack(tuples []value.Tuple) []value.Value {
	at := 0
	for source, n := range r.used {
		if n > 0 {
			value.Unpack(tuples[source], r.values[at:at+n])
			at += n
		}
	}
	return r.values
}

// Values returns what the last Unpack did.
func (r *Row) Values() []value.Value { return r.values }

// A source is one tuple of a row: a stream's record, an element of an array, or a master row.
type source struct {
	name     string // "" if it belongs to another output
	lookedUp bool   // it is a master row, or an element of an array that depends on one

	layout *record.Layout // of a stream or an element
	zone   *time.Location // likewise
	stream *Stream
	lookup *Lookup

	ofEvents *Stream // of an element: the stream of change events that has its array as a column, or nil
}

// A scopeBuilder is the expr.Scope of one stage. Each field that an expression names is added to its source's
// layout, or to the columns that its lookup reads.
type scopeBuilder struct {
	sources []source
	slots   []slot

	destination destination // of the expression that is being bound
}

func newScopeBuilder(sources []source) *scopeBuilder { return &scopeBuilder{sources: sources} }

func (s *scopeBuilder) Sources() (names []string) {
	for _, source := range s.sources {
		if source.name != "" {
			names = append(names, source.name)
		}
	}
	return names
}

// place returns where a source is among a row's tuples, or -1.
func (s *scopeBuilder) place(name string) int {
	return slices.IndexFunc(s.sources, func(x source) bool { return x.name == name && name != "" })
}

func (s *scopeBuilder) Field(name string, path []string) (f expr.Field, err error) {
	place := s.place(name)
	source := s.sources[place]
	field := 0
	if source.layout != nil {
		field = source.layout.Add(path)
		f.Used = len(path)
		f.Zone = source.zone
	} else if table := source.lookup.Master; table != nil {
		column := "" // the whole row
		if len(path) > 0 {
			column = path[0]
			f.Used = 1
		}
		field, err = s.selectColumn(table, place, column, &f)
		if column != "" {
			f.Text = textColumn(table.KeyType(column))
		}
	}
	f.Slot = s.add(place, field)
	return f, err
}

// textColumn describes a master's type if it reaches expressions as text. Else, and for nil, it returns nil.
func textColumn(t *pg.Type) *expr.TextColumn {
	if t == nil || !slices.Contains([]pg.Class{pg.Other, pg.Enum, pg.TimeOfDay}, t.Class) {
		return nil
	}
	manySpellings := t.Class == pg.TimeOfDay || t.Cast == "interval" || t.Cast == "money"
	return &expr.TextColumn{Type: t.Name, SameOrder: t.Class == pg.TimeOfDay, SameEquality: !manySpellings}
}

// justField returns the place and the path of an expression that is nothing but a field of a stream or an element.
// For any other, the place is -1.
func (s *scopeBuilder) justField(source string) (place int, path []string) {
	name, path, ok := expr.JustField(source)
	place = s.place(name)
	if !ok || place < 0 || s.sources[place].layout == nil {
		return -1, nil
	}
	return place, path
}

// stream returns nil if a name is not that of a stream.
func (s *scopeBuilder) stream(name string) *Stream {
	if place := s.place(name); place >= 0 {
		return s.sources[place].stream
	}
	return nil
}

// add gives a field of a source's tuple a place in the row, which is known after build.
func (s *scopeBuilder) add(place, field int) (index *int) {
	index = new(int)
	s.slots = append(s.slots, slot{source: place, field: field, index: index, lookedUp: s.sources[place].lookedUp})
	return index
}

// build lays the row out, once all of the stage's expressions are bound.
func (s *scopeBuilder) build() *Scope {
	scope := &Scope{used: make([]int, len(s.sources)), slots: s.slots}
	for _, x := range s.slots {
		scope.used[x.source] = max(scope.used[x.source], x.field+1)
	}
	starts := make([]int, len(s.sources))
	for source, n := range scope.used {
		starts[source] = scope.width
		scope.width += n
	}
	for _, x := range s.slots {
		*x.index = starts[x.source] + x.field
	}
	return scope
}
