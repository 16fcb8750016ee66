package debezium

import (
	"errors"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// moneyOID is one that pgtype lacks.
const moneyOID = 790

// A support says what the connector for PostgreSQL does with the arrays of a type that it knows.
type support uint8

const (
	arraysArrive support = iota + 1
	arraysOmitted
	arraysNull
	vectorEmpty // the type is a vector itself, and loses its elements
)

// known are the types of the class pg.Other for which the connector has an encoding.
var known = map[string]support{
	"oid": arraysArrive, `"char"`: arraysArrive, "time with time zone": arraysArrive, "tsvector": arraysArrive,
	"inet": arraysArrive, "cidr": arraysArrive, "macaddr": arraysArrive, "macaddr8": arraysArrive,
	"int4range": arraysArrive, "int8range": arraysArrive, "numrange": arraysArrive,
	"daterange": arraysArrive, "tsrange": arraysArrive, "tstzrange": arraysArrive,
	"hstore": arraysArrive, "ltree": arraysArrive, "geometry": arraysArrive, "geography": arraysArrive,
	"isbn": arraysArrive, "vector": arraysArrive, "halfvec": arraysArrive, "sparsevec": arraysArrive,

	"money": arraysOmitted, "interval": arraysOmitted, "name": arraysOmitted, "xml": arraysOmitted,
	"bit varying": arraysOmitted, "point": arraysOmitted,

	"bit": arraysNull, "line": arraysNull, "lseg": arraysNull, "box": arraysNull, "path": arraysNull,
	"polygon": arraysNull, "circle": arraysNull,

	"int2vector": vectorEmpty, "oidvector": vectorEmpty,
}

// baseName returns a type's name without its schema and its modifier. An extension's types have no fixed OID.
func baseName(t *pg.Type) string {
	name := t.Cast
	if before, rest, ok := strings.Cut(name, "("); ok {
		_, after, _ := strings.Cut(rest, ")")
		name = before + after
	}
	name = name[strings.LastIndexByte(name, '.')+1:]
	switch {
	case name == `"bit"`: // as the server spells it without a length
		return "bit"
	case strings.HasPrefix(name, "interval "): // as in "interval day to second"
		return "interval"
	}
	return name
}

// isUnknown reports whether the connector has no encoding for a type that is no array. With
// include.unknown.datatypes=true it writes the bytes of such a value's text, and else it omits the column.
func isUnknown(t *pg.Type) bool { return t.Class == pg.Other && known[baseName(t)] == 0 }

// holdsDomain reports whether an array's elements are of a domain, which pg.Type has resolved to its base type.
// One over an enum does not count, since Debezium writes it as that enum.
func holdsDomain(array *pg.Type) bool {
	const firstUserOID = 16384
	if array.OID < firstUserOID || array.Elem.Class == pg.Enum {
		return false
	}
	return strings.TrimSuffix(baseName(array), "[]") != baseName(array.Elem)
}

var (
	errUnknownType = errors.New("the change event lacks it, since Debezium does not know its type; " +
		"set include.unknown.datatypes=true on the connector")
	errOmittedArray = errors.New("the change event lacks it, since Debezium omits arrays of its type under any setting; " +
		"leave it out of `columns`, or make it text[] in the source")
)

// Omitted returns the error for an event that lacks a column of a type, if it is one that Debezium may omit.
func Omitted(t *pg.Type) error {
	switch {
	case t.Class != pg.Array && isUnknown(t):
		return errUnknownType
	case t.Class != pg.Array:
		return nil
	case holdsDomain(t) || isUnknown(t.Elem):
		return errUnknownType
	case t.Elem.Class == pg.Other && known[baseName(t.Elem)] == arraysOmitted:
		return errOmittedArray
	}
	return nil
}
