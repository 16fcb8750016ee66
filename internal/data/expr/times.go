package expr

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

var errTimeRange = errors.New("the time is out of range")

// notTimeBesideTime says why one of two values is no time, if the other is one.
func notTimeBesideTime(a, b val) (err error) {
	if _, ok := a.TryTime(); ok {
		_, err = b.AsTime()
	} else if _, ok := b.TryTime(); ok {
		_, err = a.AsTime()
	}
	return err
}

// timeOfDay reads text such as 9:05, or the 09:05:00 of a master's `time` column, as microseconds since midnight.
func timeOfDay(v val) (micros int64, ok bool) {
	text := v.Str()
	startsWithHour := len(text) >= len("9:05") && (text[1] == ':' || text[2] == ':')
	if v.Kind() != value.String || !startsWithHour {
		return 0, false
	}
	micros, _, zoned, ok := value.ParseClock(text)
	return micros, ok && !zoned
}

func isInfinite(micros int64) bool { return micros == value.Infinity || micros == value.NegInfinity }

func difference(x, y int64) (val, error) {
	overflows := (x-y < x) != (y > 0)
	if overflows || isInfinite(x) || isInfinite(y) {
		return val{}, errTimeRange
	}
	return value.OfMicros(value.Duration, x-y), nil
}

// shifted adds microseconds to a time or a duration.
func shifted(v val, by int64) (t val, err error) {
	if isEmpty(v) {
		return t, nil
	}
	if v.Kind() != value.Duration {
		if v, err = v.AsTime(); err != nil || isInfinite(v.Micros()) {
			return v, err
		}
		if v.IsPinned() {
			v = v.To(value.Time, time.UTC) // the pin decides, and not this zone
		}
	}
	kind := v.Kind()
	sum := v.Micros() + by
	overflows := (sum > v.Micros()) != (by > 0) || isInfinite(sum)
	if overflows || kind != value.Duration && !value.InRange(sum) {
		return t, errTimeRange
	}
	if kind == value.Date {
		kind = value.LocalTime
	}
	return value.OfMicros(kind, sum), nil
}

func parseDuration(v []val) (val, error) {
	d, err := time.ParseDuration(v[0].Text())
	if err != nil {
		return val{}, fmt.Errorf("%v is not a duration such as 1h30m", v[0])
	}
	return value.OfMicros(value.Duration, d.Microseconds()), nil
}

var timeMethods = map[string]func(time.Time) int64{
	"Year":      year,
	"Month":     func(t time.Time) int64 { return int64(t.Month()) },
	"Day":       func(t time.Time) int64 { return int64(t.Day()) },
	"Hour":      func(t time.Time) int64 { return int64(t.Hour()) },
	"Minute":    func(t time.Time) int64 { return int64(t.Minute()) },
	"Second":    func(t time.Time) int64 { return int64(t.Second()) },
	"Weekday":   func(t time.Time) int64 { return int64(t.Weekday()) },
	"YearDay":   func(t time.Time) int64 { return int64(t.YearDay()) },
	"Unix":      time.Time.Unix,
	"UnixMilli": time.Time.UnixMilli,
	"UnixMicro": time.Time.UnixMicro,
}

// year counts as SQL does, with no year 0.
func year(t time.Time) int64 {
	if t.Year() < 1 {
		return int64(t.Year() - 1)
	}
	return int64(t.Year())
}

var durationUnits = map[string]int64{
	"Seconds": value.Second,
	"Minutes": 60 * value.Second,
	"Hours":   3600 * value.Second,
}

// method compiles a part of a time, read in its stream's zone, or a duration's length in a unit.
func (c *compiler) method(callee *ast.MemberNode, args []ast.Node) eval {
	property, ok := callee.Property.(*ast.StringNode)
	if !ok || len(args) > 0 {
		return c.fail(callee, "only methods of times and durations without arguments are supported, such as .Year()")
	}
	if unit, ok := durationUnits[property.Value]; ok {
		return strict(c.compile(callee.Node), constant(value.OfInt(unit)), func(d, unit val) (val, error) {
			if d.Kind() != value.Duration {
				return val{}, fmt.Errorf("%v is not a duration", d)
			}
			length, err := value.Div(value.OfInt(d.Micros()), unit)
			return length.Trim(), err
		})
	}
	part := timeMethods[property.Value]
	if part == nil {
		known := slices.Concat(sortedNames(timeMethods), sortedNames(durationUnits))
		return c.fail(property, "there is no method %q%s", property.Value, suggest.Hint(property.Value, known))
	}
	clock := value.LocalTime
	if strings.HasPrefix(property.Value, "Unix") {
		clock = value.Time
	}
	of := c.operand(callee.Node)
	c.adopt(of.zoning)
	return apply([]eval{of.eval}, func(v []val) (val, error) {
		t, err := asTime(v)
		if err != nil || t.IsNull() {
			return t, err
		}
		if isInfinite(t.Micros()) {
			return val{}, errTimeRange
		}
		return value.OfInt(part(time.UnixMicro(t.To(clock, c.zoneOf(of.zoning)).Micros()).UTC())), nil
	})
}

func asTime(v []val) (val, error) {
	if v[0].IsNull() || isEmpty(v[0]) {
		return val{}, nil
	}
	return v[0].AsTime()
}
