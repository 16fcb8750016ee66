package pg

import (
	"math"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A Selection is a way to read a column. There are two, because what suits an expression is not all of the value:
// an array as JSON has lost its bounds, a decimal has no negative zero, and a JSON string has lost its spelling.
type Selection struct {
	SQL     string
	Type    Type // of the result
	Printed bool // the server prints it, so it must be read under PortableText

	// Zoned is set if what is printed may depend on the session's TimeZone.
	Zoned bool

	verbatim bool
	ofJSON   string // the argument of asJSON
}

// Unprinted splits SQL into a value of the column's own type, and a function, or "", that turns that into the result.
func (s *Selection) Unprinted() (sql, function string) {
	if s.ofJSON != "" {
		return s.ofJSON, "to_jsonb"
	}
	return s.SQL, ""
}

// asJSON reads any SQL expression as jsonb, which expressions can look into.
func asJSON(sql string, zoned bool) Selection {
	jsonb := Builtin(pgtype.JSONBOID, "jsonb", -1)
	return Selection{SQL: "to_jsonb(" + sql + ")", Type: jsonb, Printed: true, Zoned: zoned, ofJSON: sql}
}

// SelectRow reads the whole row as jsonb.
func (r *Relation) SelectRow() Selection {
	zoned := slices.ContainsFunc(r.Columns, func(c Column) bool { return c.Type.mayHoldInstants() })
	return asJSON("coalesce("+r.SQL+".*)", zoned) // in a select list, a bare * would be one value for each column
}

// Select reads the column for expressions.
func (c *Column) Select() Selection {
	if c.Type.Class == Array {
		return asJSON(Quote(c.Name), c.Type.mayHoldInstants())
	}
	return c.selectPlain()
}

func (c *Column) selectPlain() Selection {
	printed := !c.Type.HasBinary()
	return Selection{SQL: Quote(c.Name), Type: c.Type, Printed: printed, Zoned: printed && c.Type.mayHoldInstants()}
}

// SelectCopy reads the column for Fit of a type. If that is like the column's own, nothing is lost on the way.
// For any other type it is Select.
func (c *Column) SelectCopy(to *Type) Selection {
	from := &c.Type
	if !from.isLike(to) {
		return c.Select()
	}
	s := c.selectPlain()
	switch {
	case from.OID == moneyOID: // each server prints and reads it by its own lc_monetary
		return Selection{SQL: s.SQL + "::numeric", Type: Builtin(pgtype.NumericOID, "numeric", -1)}
	case from.Class == Array && from.Elem.OID == moneyOID && from.money != to.money:
		return asJSON(s.SQL+"::numeric[]", false)
	}
	s.verbatim = from.isJSON() || from.Class == Float || from.Class == Char
	return s
}

// isLike reports whether the other type reads the text of this one as the same value, or else refuses it. It does
// not go by names or by the OIDs of created types, since those differ between the master and the warehouse.
func (t *Type) isLike(other *Type) bool {
	switch {
	case t.isJSON():
		return other.isJSON()
	case t.Class == Array:
		return other.Class == Array && t.Elem.isLike(other.Elem)
	case t.OID == moneyOID || other.OID == moneyOID:
		return t.OID == other.OID
	}
	return t.Class == other.Class
}

// Equal reports whether two selections give the same values.
func (s *Selection) Equal(other Selection) bool {
	return s.SQL == other.SQL && s.verbatim == other.verbatim
}

// Decode is Type.Decode for a field of this selection.
func (s *Selection) Decode(data []byte) value.Value {
	if !s.verbatim || data == nil {
		return s.Type.Decode(data)
	}
	switch s.Type.Class {
	case JSON:
		return value.OfRawJSON(value.Borrow(data))
	case JSONB:
		return value.OfRawJSON(value.Borrow(data[1:]))
	case Float:
		f := decodeFloat(data)
		if f == 0 && math.Signbit(f) {
			return negativeZero
		}
		return s.Type.Decode(data)
	}
	return value.OfString(value.Borrow(data))
}
