// Package record decodes Kafka messages into tuples of just the fields that a pipeline uses.
package record

import (
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A Layout lists the fields of one stream that are in use, in their order in a tuple. Only Add changes it,
// so decoders on any number of goroutines may share one that is complete.
type Layout struct {
	fields []field
	times  map[string]*value.TimeFormat // by dotted path
}

type field struct {
	path []string // empty for the whole record
	meta meta     // nil for a field of the message's key or value
}

// NewLayout returns an empty layout. times gives formats for fields, by their names joined with dots.
func NewLayout(times map[string]*value.TimeFormat) *Layout { return &Layout{times: times} }

// Len returns the number of values in a tuple.
func (l *Layout) Len() int { return len(l.fields) }

// Add returns the index of a field in the tuple.
func (l *Layout) Add(path []string) int {
	i := slices.IndexFunc(l.fields, func(f field) bool { return slices.Equal(f.path, path) })
	if i < 0 {
		i = len(l.fields)
		l.fields = append(l.fields, field{path: path, meta: metaOf(path)})
	}
	return i
}

func (f field) name() string { return strings.Join(f.path, ".") }

func (f field) isKey() bool { return len(f.path) > 0 && f.path[0] == "_key" }

// label is what a message calls the field.
func (f field) label() string {
	if len(f.path) == 0 {
		return "the whole record"
	}
	return "field " + f.name()
}
