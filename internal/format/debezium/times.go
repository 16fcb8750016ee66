package debezium

import (
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/logical"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

var (
	days         = logical.Named("io.debezium.time.Date", 0)
	isoDate      = logical.Named("io.debezium.time.IsoDate", 0)
	zonedText    = logical.Named("io.debezium.time.ZonedTimestamp", 0)
	millisPerDay = int64(value.Day / 1000)
)

// decodeTime reads a value without a schema for a column of dates, timestamps or times of day.
func decodeTime(v value.Value, t *pg.Type) (value.Value, error) {
	if t.Class == pg.TimeOfDay {
		return timeOfDay(v, t)
	}
	switch {
	case v.Kind() == value.String && strings.ContainsAny(v.Str(), "T "):
		return zonedText.Convert(v, nil)
	case v.Kind() == value.String: // a date of time.precision.mode=isostring ends in a Z
		return isoDate.Convert(v, nil)
	case v.Kind() != value.Number:
		return v, nil
	case t.Class == pg.Date:
		if date, err := days.Convert(v, nil); err == nil && date.IsTime() {
			return date, nil
		}
	}
	return v, fmt.Errorf("%w, and epoch_days for a date", unknownUnit(v, t))
}

// unknownUnit names first the unit that is right if the source's column has the precision of t.
func unknownUnit(v value.Value, t *pg.Type) error {
	const (
		micros = "local_us if the source's column has a precision over 3 or none"
		millis = "local_ms if the source's column has a precision of 0 to 3"
	)
	units := micros + ", else local_ms"
	if t.Typmod >= 0 && t.Typmod <= 3 {
		units = millis + ", else local_us"
	}
	return fmt.Errorf("%v is a number, whose unit the event does not give; name it under `times`: %s", v, units)
}

func timeOfDay(v value.Value, t *pg.Type) (value.Value, error) {
	switch v.Kind() {
	case value.String:
		clock, isISO := strings.CutSuffix(v.Str(), "Z")
		if _, _, zoned, ok := value.ParseClock(clock); ok && isISO && !zoned {
			return value.OfString(clock), nil
		}
		if local, ok := value.ParseTime(v.Str()); ok && local.Kind() == value.LocalTime { // as an array holds it
			return timeOfDay(local, t)
		}
	case value.LocalTime: // from `times`, for which 24:00 is the start of the next day
		if v.Micros() == value.Day {
			return value.OfString("24:00:00"), nil
		}
	case value.Number:
		// The unit is milliseconds or microseconds, and only the latter count beyond a day of milliseconds.
		n, whole := v.Int64()
		unitIsPlain := n == 0 || n > millisPerDay && n <= value.Day
		if !whole || !unitIsPlain {
			return v, unknownUnit(v, t)
		}
		return logical.Clock(n, new([]byte)), nil
	}
	return v, nil
}

// averageMonth is what Debezium counts for a month of an interval, in microseconds.
const averageMonth = value.Day * 1461 / 48

// interval reads microseconds. With interval.handling.mode=string an interval is text that the server reads.
func (e encoding) interval(v value.Value) (value.Value, error) {
	if n, whole := integer(v); whole && e == schemaless {
		v = value.OfMicros(value.Duration, n)
	}
	// Months beside days or hours cannot be told from a long duration, so Losses warns of those.
	if v.Kind() == value.Duration && v.Micros() != 0 && v.Micros()%averageMonth == 0 {
		return v, fmt.Errorf("%v may stand for %d of Debezium's months of 30.4375 days; "+
			"set interval.handling.mode=string on the connector", v, v.Micros()/averageMonth)
	}
	return v, nil
}
