package value

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// A Truncation cuts times down to the start of a unit, as date_trunc does.
type Truncation struct {
	micros int64 // in a unit of fixed length
	months int64 // else
	origin int64 // the start of some unit: in microseconds since 1970, or in months since the year 0
}

// truncations are by PostgreSQL's names of their units.
var truncations = map[string]Truncation{
	"microsecond microseconds us usec usecs usecond useconds": {micros: 1},
	"millisecond milliseconds ms msec msecs msecond mseconds": {micros: 1000},

	"second seconds s sec secs":     {micros: Second},
	"minute minutes m min mins":     {micros: 60 * Second},
	"hour hours h hr hrs":           {micros: 3600 * Second},
	"day days d":                    {micros: Day},
	"week weeks w":                  {micros: 7 * Day, origin: 4 * Day}, // a Monday
	"month months mon mons":         {months: 1},
	"quarter qtr":                   {months: 3},
	"year years y yr yrs":           {months: 12},
	"decade decades dec decs":       {months: 120},
	"century centuries c cent":      {months: 1200, origin: 12},
	"millennium millennia mil mils": {months: 12000, origin: 12},
}

// ParseTruncation reads the name of a unit.
func ParseTruncation(unit string) (Truncation, error) {
	for names, t := range truncations {
		for name := range strings.FieldsSeq(names) {
			if strings.EqualFold(name, unit) {
				return t, nil
			}
		}
	}
	return Truncation{}, fmt.Errorf("%v is not a unit; use microsecond, millisecond, second, minute, hour, day, week, "+
		"month, quarter, year, decade, century or millennium", OfString(unit))
}

// Apply truncates a time on the wall clock of zone. A date counts as the instant at which it starts, as in SQL.
func (t Truncation) Apply(v Value, zone *time.Location) (Value, error) {
	if v.kind == Date {
		v = v.To(Time, zone)
	}
	if v.n == Infinity || v.n == NegInfinity {
		return v, nil
	}
	wall := v.To(LocalTime, zone).n
	start := OfMicros(LocalTime, t.start(wall))
	withinDay := t.months == 0 && t.micros < Day
	switch {
	case v.kind == LocalTime:
	case withinDay: // the offset stays, so that the two hours from 2:00 of a night in autumn stay apart
		start = OfMicros(Time, v.n-(wall-start.n))
	default:
		start = start.To(Time, zone)
	}
	if !InRange(start.n) {
		return Value{}, errors.New("the time is out of range")
	}
	return start, nil
}

func (t Truncation) start(wall int64) int64 {
	floor := func(n, unit int64) int64 { return n - ((n-t.origin)%unit+unit)%unit }
	if t.months == 0 {
		return floor(wall, t.micros)
	}
	year, month, _ := time.UnixMicro(wall).UTC().Date()
	months := floor(int64(year)*12+int64(month-1), t.months)
	return time.Date(0, time.Month(months+1), 1, 0, 0, 0, 0, time.UTC).UnixMicro()
}
