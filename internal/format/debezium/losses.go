package debezium

import (
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Losses says what Debezium loses of the values of a type before it writes an event, which then does not show it.
func Losses(t *pg.Type) (losses []string) {
	if loss := encodingLoss(t); loss != "" {
		losses = append(losses, loss)
	}
	if LacksPlaceholder(t) {
		losses = append(losses, "Debezium writes null for a large value of this type that an update does not change, "+
			"unless the source table has REPLICA IDENTITY FULL")
	}
	return losses
}

func encodingLoss(t *pg.Type) string {
	isArray := t.Class == pg.Array
	if isArray {
		t = t.Elem
	}
	if t.Class != pg.Other {
		return ""
	}
	name := baseName(t)
	switch {
	case name == "time with time zone":
		return "Debezium converts a time with a zone to UTC, and drops its offset"
	case known[name] == vectorEmpty:
		return "Debezium drops the elements of the type " + name
	case isArray && known[name] == arraysNull:
		return "Debezium writes null for an array of " + name
	case isArray:
		return ""
	case name == "polygon":
		return "Debezium drops a polygon's last point if it repeats the first"
	case name == "interval":
		return "Debezium counts a month as 30.4375 days, unless the connector has interval.handling.mode=string"
	case name == "name":
		return "Debezium streams null for the type name, unless the connector has include.unknown.datatypes=true"
	}
	return ""
}

// LacksPlaceholder reports whether values of a type may be large, and yet Debezium has no placeholder for them.
// A numeric has none either, but takes some 50 digits to be moved out of its row.
func LacksPlaceholder(t *pg.Type) bool {
	switch t.OID {
	case pgtype.TextArrayOID, pgtype.VarcharArrayOID, pgtype.BPCharArrayOID, pgtype.JSONArrayOID, pgtype.JSONBArrayOID,
		pgtype.ByteaArrayOID, pgtype.Int4ArrayOID, pgtype.Int8ArrayOID, pgtype.DateArrayOID, pgtype.UUIDArrayOID:
		return !strings.HasSuffix(t.Name, "[]") // Debezium goes by the name, which a domain changes
	case pgtype.PathOID, pgtype.PolygonOID:
		return true
	}
	return t.Class == pg.Array
}
