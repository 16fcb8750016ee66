package config

import (
	"time"

	"github.com/enrichd/enrichd/internal/data/expr"
)

// Dedupe skips a record if an earlier one of its partition has an equal key, and an event time at most Within away.
type Dedupe struct {
	Key    []Text // expressions over the stream alone; several make a composite key
	Within time.Duration
	Pos    Position
}

// readDedupe returns nil if the stream has none. names holds the streams so far, of which this is the last.
func readDedupe(f field, stream Text, names scope) *Dedupe {
	if f.absent() {
		return nil
	}
	m := f.mapping("key", "within")
	d := &Dedupe{Pos: f.keyPos, Within: m.require("within").duration(0, 0, longestWindow)}
	key := m.require("key")
	parts := []field{key}
	if key.node != nil && key.node.kind == listKind {
		parts = key.list(`a part of "key"`)
	}
	if len(parts) == 0 {
		key.fail("needs at least one field, such as %s.id", stream.Value)
	}
	for _, part := range parts {
		d.Key = append(d.Key, part.ownField(stream, names))
	}
	return d
}

// ownField reads an expression that uses the given stream, and no other.
func (f field) ownField(stream Text, names scope) Text {
	source, ok := f.text()
	f.checkExpression(source, names)
	if !ok || f.faulty() || names.incomplete {
		return source
	}
	used := expr.Sources(source.Value, names.visibleTo(source.Value))
	if len(used) != 1 || used[0] != stream.Value {
		f.fail("must be a field of this stream, such as %s.id", stream.Value)
	}
	return source
}
