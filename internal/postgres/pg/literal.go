package pg

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
)

// The server reads the times in a range or an array literal by the session's TimeZone and order of day and month.
// Those must stay as they are for the user's triggers and defaults, so the times are made unambiguous here.

// firstCreatedOID is the least OID of a type that is not built in (FirstNormalObjectId).
const firstCreatedOID = 16384

func holdsInstants(oid uint32) bool {
	return oid == pgtype.TimestamptzOID || oid == pgtype.TstzrangeOID || oid == pgtype.TstzmultirangeOID
}

func holdsLocalTimes(oid uint32) bool {
	switch oid {
	case pgtype.DateOID, pgtype.DaterangeOID, pgtype.DatemultirangeOID,
		pgtype.TimestampOID, pgtype.TsrangeOID, pgtype.TsmultirangeOID:
		return true
	}
	return false
}

// mayHoldInstants reports whether the type may have a timestamptz in it, as any composite type may.
func (t *Type) mayHoldInstants() bool {
	if t.Class == Array {
		return t.Elem.mayHoldInstants()
	}
	return holdsInstants(t.OID) || t.Class == Other && t.OID >= firstCreatedOID
}

var (
	// literalPart is a bound or an element, without the punctuation and the quotes around it.
	literalPart = regexp.MustCompile(`[^\[\](){},"\\]+`)
	// yearLast matches a date such as 03/04/2026.
	yearLast = regexp.MustCompile(`^\d\d?[-/.]\d\d?[-/.]\d`)
)

// fitLiteral gives the text of a range or an array. The OID is that of the range, or of the array's elements.
func (t *Type) fitLiteral(v value.Value, oid uint32, zone *time.Location) (value.Value, error) {
	instants := holdsInstants(oid)
	if !instants && !holdsLocalTimes(oid) {
		return t.fitText(v)
	}
	var ambiguous string
	text := literalPart.ReplaceAllStringFunc(v.Text(), func(part string) string {
		trimmed := strings.TrimSpace(part)
		if yearLast.MatchString(trimmed) {
			ambiguous = trimmed
		}
		if !instants {
			return part
		}
		at, isTime := value.OfString(trimmed).TryTime()
		if !isTime || at.Kind() == value.Time {
			return part
		}
		return at.To(value.Time, zone).Text()
	})
	if ambiguous != "" {
		return v, fmt.Errorf("%v has the date %q, in which day and month cannot be told apart; write the year first",
			v, ambiguous)
	}
	return t.fitText(value.OfString(text))
}

// withOffset gives a time of day that has no offset the one that its zone has at present, as PostgreSQL does.
func withOffset(v value.Value, zone *time.Location) value.Value {
	_, _, zoned, ok := value.ParseClock(v.Str())
	if !ok || zoned {
		return v
	}
	return value.OfString(v.Str() + time.Now().In(zone).Format(" -07:00"))
}
