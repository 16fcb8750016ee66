// Package record decodes Kafka messages into tuples of just the fields that a pipeline uses.
package record

import (
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A Layout lists the fields of one stream that are in use, in their order in a tuple. Only the Add methods
// change it, so decoders on any number of goroutines may share one that is complete.
type Layout struct {
	fields []field
	times  map[string]*value.TimeFormat // by dotted path

	// These are of a layout of elements.
	ofElements bool
	names      []string // that `unnest` gives the element
	parent     *Layout  // has the array as a field; nil if an expression gives it
	path       []string // of that field
}

type field struct {
	path []string // empty for the whole record
	meta meta     // nil for a field of the message's key or value
	role role
	of   int // for previous: the field whose earlier value it is

	elements *Layout // if the value is the packed elements of the array at the path
}

// A role is what a value of the tuple says about its path.
type role uint8

const (
	content role = iota
	absence
	previous
	schemaless
	bareUpdate  // see AddBareUpdate
	doubtfulKey // see AddDoubtfulKey
	embedded    // see AddEmbedded
)

// NewLayout returns an empty layout. times gives formats for fields, by their names joined with dots.
func NewLayout(times map[string]*value.TimeFormat) *Layout { return &Layout{times: times} }

// Len returns the number of values in a tuple.
func (l *Layout) Len() int { return len(l.fields) }

// Add returns the index of a field in the tuple.
func (l *Layout) Add(path []string) int { return l.add(field{path: path, meta: metaOf(path)}) }

// AddAbsent returns the index of a value that is true if the record lacks a field, and else null. A field that holds
// null is not absent, nor is a path below it. In Avro the writer's schema lacks an absent field, and in Protobuf it
// may also be one with presence that is not set.
func (l *Layout) AddAbsent(path []string) int { return l.add(field{role: absence, path: path}) }

// AddPrevious returns the index of the value that a field had before a Debezium update, converted as the field is.
// Where the event does not show that, and for any other message, it is the field's own value.
func (l *Layout) AddPrevious(index int) int {
	return l.add(field{role: previous, path: l.fields[index].path, of: index})
}

// AddSchemaless returns the index of a value that is true for a Debezium event without Debezium's names for types,
// which JSON without a schema and Protobuf are. Else it is null.
func (l *Layout) AddSchemaless() int { return l.add(field{role: schemaless}) }

// AddBareUpdate returns the index of a value that is true for a whole Debezium event of an update without `before`,
// which shows that the source's replica identity is not full. Else it is null.
func (l *Layout) AddBareUpdate() int { return l.add(field{role: bareUpdate}) }

// AddDoubtfulKey returns the index of a value that is true for a delete whose key may hold a filler, and else null.
// The caller must refuse such a delete unless it finds a row, which shows that the values were real.
func (l *Layout) AddDoubtfulKey() int { return l.add(field{role: doubtfulKey}) }

// SharedWith returns the indexes of the fields that another layout has too.
func (l *Layout) SharedWith(other *Layout) (indexes []int) {
	for i, f := range l.fields {
		if slices.ContainsFunc(other.fields, func(g field) bool { return slices.Equal(g.path, f.path) }) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

func (l *Layout) add(f field) int {
	i := slices.IndexFunc(l.fields, func(g field) bool {
		sameForm := (g.elements == nil) == (f.elements == nil)
		sameRole := g.role == f.role && g.of == f.of
		return sameRole && sameForm && slices.Equal(g.path, f.path)
	})
	if i < 0 {
		i = len(l.fields)
		l.fields = append(l.fields, f)
	}
	return i
}

func (f field) name() string { return strings.Join(f.path, ".") }

func (f field) isKey() bool { return f.startsWith("_key") }

func (f field) startsWith(name string) bool { return len(f.path) > 0 && f.path[0] == name }

// label is what a message calls the field.
func (f field) label() string {
	if len(f.path) == 0 {
		return "the whole record"
	}
	return "field " + f.name()
}
