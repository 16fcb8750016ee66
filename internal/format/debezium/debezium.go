// Package debezium reads a column of a change event as the type of the column that it is copied to.
//
// An event says less than its source's column did. Without a schema a date is a number, and bytes and JSON are strings.
// Even with one, a bit string is bytes, an hstore is JSON and a box is WKB. The type that the value is copied to stands
// in for the source's: where Debezium has one default encoding for that type, the value is read by it. Where the
// encoding depends on the source's column, the error names the setting to change. A value that is in no encoding of
// Debezium's for the type is returned as it is, for pg.Type.Fit to judge.
//
// The mirror test in package enrich holds these encodings against the connector itself.
package debezium

import (
	"fmt"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Decode returns what a value of an event without a schema stands for, in a form that t.Fit takes.
func Decode(v value.Value, t *pg.Type) (value.Value, error) { return schemaless.read(v, t) }

// Convert is Decode for a value that a schema has already made a number, a time, bytes or JSON.
func Convert(v value.Value, t *pg.Type) (value.Value, error) { return withSchema.read(v, t) }

// An encoding is the way in which an event was written.
type encoding uint8

const (
	withSchema encoding = iota
	schemaless
)

func (e encoding) read(v value.Value, t *pg.Type) (value.Value, error) {
	if v.IsNull() {
		return v, nil
	}
	switch t.Class {
	case pg.Int, pg.Float, pg.Numeric:
		return e.number(v, t)
	case pg.Date, pg.Timestamp, pg.Timestamptz, pg.TimeOfDay:
		if e == schemaless {
			return decodeTime(v, t)
		}
	case pg.Bytea:
		return e.bytea(v)
	case pg.JSON, pg.JSONB:
		return e.json(v), nil
	case pg.Array:
		return e.array(v, t)
	case pg.Other:
		return e.other(v, t)
	}
	return v, nil
}

// other reads the types that the server gets as text.
func (e encoding) other(v value.Value, t *pg.Type) (value.Value, error) {
	switch t.OID {
	case moneyOID:
		return e.number(v, t)
	case pgtype.IntervalOID:
		return e.interval(v)
	case pgtype.BitOID, pgtype.VarbitOID:
		return e.bits(v, t)
	}
	name := baseName(t)
	switch {
	case name == "hstore":
		return hstore(v), nil
	case v.IsObject():
		return geometry(v, name)
	case v.IsArray() && known[name] == vectorEmpty:
		return v, fmt.Errorf("the event lacks the elements of the %s, which Debezium drops under any setting; "+
			"leave it out of `columns`, or make it an array in the source", name)
	case isUnknown(t):
		return e.unknown(v), nil
	}
	return v, nil
}
