// Package pg holds what masterdata, store and warehouse all know of PostgreSQL: connections, the
// catalogue, COPY, and how values fit, enter and leave columns.
package pg

import "github.com/jackc/pgx/v5/pgtype"

// A Class is a family of types that are handled alike.
type Class uint8

// The classes.
const (
	Other Class = iota // passed as text, for the server to judge
	Bool
	Int
	Numeric
	Float
	Text   // text and varchar
	Char   // char(n), whose trailing spaces mean nothing
	Citext // text whose equality only the server knows
	Enum
	Bytea
	UUID
	JSON
	JSONB
	Date
	Timestamp
	Timestamptz
	TimeOfDay
	Array
)

// A Type is a column's type, with any domain resolved.
type Type struct {
	Class  Class
	OID    uint32
	Name   string // as the column declares it
	Cast   string // the base type without length or precision, so that a cast to it loses nothing
	Typmod int32  // -1 for none
	Size   int    // bytes of an Int or Float
	Elem   *Type  // of an Array

	hasEmpty  bool        // the empty string is the only way to spell one of its values, as in hstore
	delimiter byte        // between its values in an array literal; 0 for a comma
	money     moneyFormat // of money, from the server that has the column
}

// moneyOID is one that pgtype lacks.
const moneyOID = 790

var builtin = map[uint32]Type{
	pgtype.BoolOID:        {Class: Bool},
	pgtype.NumericOID:     {Class: Numeric},
	pgtype.Int2OID:        {Class: Int, Size: 2},
	pgtype.Int4OID:        {Class: Int, Size: 4},
	pgtype.Int8OID:        {Class: Int, Size: 8},
	pgtype.Float4OID:      {Class: Float, Size: 4},
	pgtype.Float8OID:      {Class: Float, Size: 8},
	pgtype.TextOID:        {Class: Text},
	pgtype.VarcharOID:     {Class: Text},
	pgtype.BPCharOID:      {Class: Char},
	pgtype.ByteaOID:       {Class: Bytea},
	pgtype.UUIDOID:        {Class: UUID},
	pgtype.JSONOID:        {Class: JSON},
	pgtype.JSONBOID:       {Class: JSONB},
	pgtype.DateOID:        {Class: Date},
	pgtype.TimestampOID:   {Class: Timestamp},
	pgtype.TimestamptzOID: {Class: Timestamptz},
	pgtype.TimeOID:        {Class: TimeOfDay},
}

// Builtin returns a built-in type by its OID. Any that it does not know is of the class Other.
func Builtin(oid uint32, name string, typmod int32) Type {
	t := builtin[oid]
	t.OID = oid
	t.Name = name
	t.Cast = name
	t.Typmod = typmod
	t.money = moneyFormat{point: ".", scale: 2}
	return t
}

// IsText reports whether the type stores any text.
func (t *Type) IsText() bool { return t.Class == Text || t.Class == Char || t.Class == Citext }

// IsTime reports whether the type is date, timestamp or timestamptz.
func (t *Type) IsTime() bool {
	return t.Class == Date || t.Class == Timestamp || t.Class == Timestamptz
}

func (t *Type) isJSON() bool { return t.Class == JSON || t.Class == JSONB }

// HasBinary reports whether AppendBinary and Decode know the type's binary form.
func (t *Type) HasBinary() bool { return t.Class != Other && t.Class != TimeOfDay && t.Class != Array }

// typmodHeader is what PostgreSQL adds to a length or precision to make a type modifier (VARHDRSZ).
const typmodHeader = 4

// precision returns the p and s of numeric(p, s). The modifier has p in its upper half, and s, which may be negative,
// in its lowest 11 bits.
func (t *Type) precision() (p, s int) {
	mod := int(t.Typmod - typmodHeader)
	return mod >> 16 & 0xFFFF, (mod&0x7FF ^ 1024) - 1024
}
