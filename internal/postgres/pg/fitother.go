package pg

import (
	"fmt"
	"regexp"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
)

// longestName is the most bytes of the type name (NAMEDATALEN - 1).
const longestName = 63

// octalEscape is how "char" spells a byte that is not ASCII.
var octalEscape = regexp.MustCompile(`^\\[0-3][0-7][0-7]$`)

// fitOther gives text for the server to judge. It refuses what the server would take, but read as something else.
func (t *Type) fitOther(v value.Value, zone *time.Location) (value.Value, error) {
	switch t.OID {
	case moneyOID:
		return t.money.fit(v)
	case pgtype.IntervalOID:
		if err := checkInterval(v); err != nil {
			return v, err
		}
	case pgtype.TimetzOID:
		v = withOffset(v, zone)
	case pgtype.NameOID: // the server cuts this and the next short
		if len(v.Text()) > longestName {
			return v, t.cannotHold(v)
		}
	case pgtype.QCharOID:
		text := v.Text()
		if len(text) > 1 && !octalEscape.MatchString(text) {
			return v, t.cannotHold(v)
		}
	}
	return t.fitLiteral(v, t.OID, zone)
}

// checkInterval refuses a bare number, which the server takes for seconds, and JSON, whose punctuation it skips.
func checkInterval(v value.Value) error {
	n, isNumber := v.AsNumber()
	switch {
	case isNumber && n.Sign() != 0:
		return fmt.Errorf(`%v is a number of no known unit, not an interval; `+
			`add the unit in the column's expression, such as string(x) + " milliseconds"`, v)
	case v.Kind() == value.JSON:
		return fmt.Errorf("%v is not an interval", v)
	}
	return nil
}
