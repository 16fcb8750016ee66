package enrich

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A scope is what one stage's expressions can see. A row reaches the stage as a tuple for each stream and
// each lookup before it; the scope unpacks as much of each as the expressions use.
type scope struct {
	streams []*streamPlan
	lookups []*lookupPlan
	names   []string
	used    []int // by source: how many of its tuple's first values
	slots   []slot
	values  []value.Value // the row, as programs take it
}

type slot struct {
	source, field int
	index         *int
}

func newScope(p *plan) *scope {
	s := &scope{streams: p.streams, lookups: p.lookups}
	for _, stream := range p.streams {
		s.names = append(s.names, stream.Name.Value)
	}
	for _, lookup := range p.lookups {
		s.names = append(s.names, lookup.Name.Value)
	}
	s.used = make([]int, len(s.names))
	return s
}

func (s *scope) Sources() []string { return s.names }

func (s *scope) Field(name string, path []string) (f expr.Field, err error) {
	source := slices.Index(s.names, name)
	field := 0
	if source < len(s.streams) {
		stream := s.streams[source]
		field = stream.layout.Add(path)
		f.Used = len(path)
		f.Zone = stream.Timezone
	} else if table := s.lookups[source-len(s.streams)].table; table != nil {
		column := ""
		if len(path) > 0 {
			column = path[0]
			f.Used = 1
		}
		field, err = table.Select(column)
	}
	f.Slot = new(int)
	s.slots = append(s.slots, slot{source, field, f.Slot})
	s.used[source] = max(s.used[source], field+1)
	return f, err
}

// seal lays the row out, once all expressions are compiled.
func (s *scope) seal() {
	starts := make([]int, len(s.used)+1)
	for source, n := range s.used {
		starts[source+1] = starts[source] + n
	}
	for _, slot := range s.slots {
		*slot.index = starts[slot.source] + slot.field
	}
	s.values = make([]value.Value, starts[len(s.used)])
}

// unpack returns a row's values, which are valid until the next call.
func (s *scope) unpack(tuples []value.Tuple) []value.Value {
	at := 0
	for source, n := range s.used {
		if n > 0 {
			value.Unpack(tuples[source], s.values[at:at+n])
			at += n
		}
	}
	return s.values
}
