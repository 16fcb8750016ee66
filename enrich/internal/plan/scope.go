package plan

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A Scope is what one stage's expressions can see. A row reaches the stage as a tuple for each source: each stream,
// and each lookup before the stage. The scope says how much of each tuple the expressions use.
type Scope struct {
	streams int   // the first sources
	used    []int // by source: how many of its tuple's first values
	width   int   // their sum
	slots   []slot
}

// A slot is a field that an expression reads.
type slot struct {
	source, field int
	index         *int // in the unpacked row
}

// ReadsLookups reports whether any expression reads a master row.
func (s *Scope) ReadsLookups() bool {
	return slices.ContainsFunc(s.slots, func(x slot) bool { return x.source >= s.streams })
}

// AnyUnchanged reports whether any expression reads a field that a change event has left out.
func (s *Scope) AnyUnchanged(row []value.Value) bool { return countUnchanged(s.slots, row) > 0 }

func countUnchanged(slots []slot, row []value.Value) (n int) {
	for _, s := range slots {
		if row[*s.index].Kind() == value.Unchanged {
			n++
		}
	}
	return n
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

// A scopeBuilder is the expr.Scope of one stage. Each field that an expression names is added to its stream's
// layout, or to the columns that its lookup reads.
type scopeBuilder struct {
	streams []*Stream
	lookups []*Lookup
	names   []string // of both
	slots   []slot

	destination destination // of the expression that is being bound
}

// newScopeBuilder sees the streams, and the lookups that are bound so far.
func newScopeBuilder(p *Plan) *scopeBuilder {
	s := &scopeBuilder{streams: p.Streams, lookups: p.Lookups}
	for _, stream := range p.Streams {
		s.names = append(s.names, stream.Name.Value)
	}
	for _, lookup := range p.Lookups {
		s.names = append(s.names, lookup.Name.Value)
	}
	return s
}

func (s *scopeBuilder) Sources() []string { return s.names }

func (s *scopeBuilder) Field(name string, path []string) (f expr.Field, err error) {
	found := slot{source: slices.Index(s.names, name), index: new(int)}
	f.Slot = found.index
	if found.source < len(s.streams) {
		stream := s.streams[found.source]
		found.field = stream.Layout.Add(path)
		f.Used = len(path)
		f.Zone = stream.Timezone
	} else if table := s.lookups[found.source-len(s.streams)].Master; table != nil {
		column := "" // the whole row
		if len(path) > 0 {
			column = path[0]
			f.Used = 1
		}
		found.field, err = s.selectColumn(table, found.source, column, &f)
		if column != "" {
			f.Text = textColumn(table.KeyType(column))
		}
	}
	s.slots = append(s.slots, found)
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

// justField returns the stream and the path of an expression that is nothing but a field of a stream, or else nil.
func (s *scopeBuilder) justField(source string) (*Stream, []string) {
	name, path, ok := expr.JustField(source)
	stream := s.stream(name)
	if !ok || stream == nil {
		return nil, nil
	}
	return stream, path
}

// stream returns nil if a name is not that of a stream.
func (s *scopeBuilder) stream(name string) *Stream {
	if i := slices.Index(s.names[:len(s.streams)], name); i >= 0 {
		return s.streams[i]
	}
	return nil
}

// add gives a place in the row to a field of a stream's layout that no expression names. It is known after build.
func (s *scopeBuilder) add(stream *Stream, field int) (index *int) {
	index = new(int)
	s.slots = append(s.slots, slot{source: stream.Index, field: field, index: index})
	return index
}

// build lays the row out, once all of the stage's expressions are bound.
func (s *scopeBuilder) build() *Scope {
	scope := &Scope{streams: len(s.streams), used: make([]int, len(s.names)), slots: s.slots}
	for _, x := range s.slots {
		scope.used[x.source] = max(scope.used[x.source], x.field+1)
	}
	starts := make([]int, len(s.names))
	for source, n := range scope.used {
		starts[source] = scope.width
		scope.width += n
	}
	for _, x := range s.slots {
		*x.index = starts[x.source] + x.field
	}
	return scope
}
