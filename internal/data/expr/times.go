package expr

import (
	"cmp"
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

// instants reads two values on one clock, if both are or spell a time. Two without an offset stay on
// the wall clock, as two of SQL's timestamps do.
func (c *compiler) instants(a, b val) (x, y int64, ok bool) {
	if a, ok = timeOf(a); ok {
		b, ok = timeOf(b)
	}
	if ok && (a.Kind() == value.Time || b.Kind() == value.Time) {
		a = a.To(value.Time, c.program.Zone)
		b = b.To(value.Time, c.program.Zone)
	}
	return a.Micros(), b.Micros(), ok
}

// zoned compiles two operands that may be times. If their streams differ in zone, each reads its wall clock in its own.
func (c *compiler) zoned(a, b ast.Node) (left, right eval) {
	outer := c.zone
	side := func(node ast.Node) (eval, *time.Location) {
		c.zone = nil
		e := c.compile(node)
		return e, c.zone
	}
	left, leftZone := side(a)
	right, rightZone := side(b)
	c.zone = cmp.Or(outer, leftZone, rightZone)
	if leftZone == nil || rightZone == nil || leftZone.String() == rightZone.String() {
		return left, right
	}
	return inZone(left, leftZone), inZone(right, rightZone)
}

func inZone(e eval, zone *time.Location) eval {
	return func(row []val) (val, error) {
		v, err := e(row)
		if t, ok := timeOf(v); ok && t.Kind() == value.LocalTime {
			v = t.To(value.Time, zone)
		}
		return v, err
	}
}

func timeOf(v val) (val, bool) {
	if v.Kind() == value.String {
		return value.ParseTime(v.Str())
	}
	return v, v.IsTime()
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

// method compiles a part of a time, read in the expression's zone, or a duration's length in a unit.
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
	return apply([]eval{c.compile(callee.Node)}, func(v []val) (val, error) {
		t, err := asTime(v)
		if err != nil || t.IsNull() {
			return t, err
		}
		if isInfinite(t.Micros()) {
			return val{}, errTimeRange
		}
		return value.OfInt(part(time.UnixMicro(t.To(clock, c.program.Zone).Micros()).UTC())), nil
	})
}

func asTime(v []val) (val, error) {
	if v[0].IsNull() || isEmpty(v[0]) {
		return val{}, nil
	}
	return v[0].AsTime()
}
