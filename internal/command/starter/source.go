package starter

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A source is a field of the stream, a member of an element or a column of a lookup.
type source struct {
	owner   string // the stream's, the element's or the lookup's name
	path    []string
	values  []value.Value // by sampled row
	element *element      // nil unless it is a member of one
	lookup  *lookup       // nil for a field
	column  *pg.Column    // likewise
	times   []string      // once it is used as a time: the formats that read it, if it needs one
	naive   bool          // it has no offset, and is used as an instant
	plain   bool          // it is used as it stands with a type that is no time, so no format may read it

	schemaless bool // it is a field of change events that come without Debezium's types
}

func (s *source) expression() string {
	text := s.owner
	for _, name := range s.path {
		if isMember(name) {
			text += "." + name
		} else {
			text += "[" + strconv.Quote(name) + "]"
		}
	}
	return text
}

// inKey reports whether the source is the message's key, or a member of it.
func (s *source) inKey() bool { return s.isOfRecord() && s.path[0] == "_key" }

func (s *source) isOfRecord() bool { return s.lookup == nil && s.element == nil }

// isLookupKey reports whether the source is one of the columns by which its table is looked up.
func (s *source) isLookupKey() bool {
	return s.lookup != nil && slices.Contains(s.lookup.match.columns, s.column)
}

// name is the whole path, folded. A member of the message's key goes by its own name.
func (s *source) name() string {
	if s.inKey() && len(s.path) > 1 {
		return fold(s.path[1:]...)
	}
	return fold(s.path...)
}

// origin leads from a lookup's key column back to the source that it equals.
func (s *source) origin() *source {
	if s.lookup != nil {
		if at := slices.Index(s.lookup.match.columns, s.column); at >= 0 {
			return s.lookup.match.sources[at].origin()
		}
	}
	return s
}

// copies reports whether two sources are the same thing, as are a field and its namesake in the message's key.
func (s *source) copies(other *source) bool {
	a := s.origin()
	b := other.origin()
	if a == b {
		return true
	}
	bothFields := a.isOfRecord() && b.isOfRecord()
	return bothFields && a.inKey() != b.inKey() && a.name() == b.name()
}

func (s *source) leaf() string { return s.path[len(s.path)-1] }

func (s *source) isObject() bool { return slices.ContainsFunc(s.values, value.Value.IsObject) }

// present returns the values that are neither null nor empty.
func (s *source) present() []value.Value {
	isAbsent := func(v value.Value) bool { return v.IsNull() || v.Kind() == value.String && v.Str() == "" }
	return slices.DeleteFunc(slices.Clone(s.values), isAbsent)
}

// A fit is how the sampled values of a source go into a type.
type fit struct {
	values       []value.Value // by sampled record; null where one does not fit
	good, bad    int           // how many of those that are not null fit, and how many do not
	times        []string      // the formats that they need, of which values has the first
	naive, plain bool
}

// usable allows for some bad records, and for a source that was null throughout.
func (f fit) usable() bool { return f.good >= f.bad }

func (s *source) fit(t *pg.Type) fit {
	f := fit{values: make([]value.Value, len(s.values))}
	f.times = s.times
	if t.IsTime() && f.times == nil {
		f.times = s.timeFormats()
	}
	if t.Class == pg.TimeOfDay && f.times == nil {
		f.times = s.timeOfDayUnits()
	}
	f.plain = !t.IsTime() && f.times == nil
	read := func(v value.Value) (value.Value, error) { return v, nil }
	if f.times != nil {
		read = timeFormat(f.times[0]).Read
	}
	for i, v := range s.values {
		v, err := read(v)
		if at, notTime := v.AsTime(); notTime == nil && at.Kind() == value.LocalTime && t.Class == pg.Timestamptz {
			f.naive = true
		}
		if err == nil {
			v, err = t.Fit(v, time.UTC)
		}
		if err != nil {
			f.bad++
			continue
		}
		f.values[i] = v
		if !v.IsNull() {
			f.good++
		}
	}
	return f
}

// use notes what the stream's settings must say for a fit to hold.
func (s *source) use(f fit) {
	s.times = f.times
	s.naive = s.naive || f.naive && s.lookup == nil
	s.plain = s.plain || f.plain
}

func expressions(sources []*source) string {
	texts := make([]string, len(sources))
	for i, s := range sources {
		texts[i] = s.expression()
	}
	return strings.Join(texts, ", ")
}
