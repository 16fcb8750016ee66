package value

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// Microseconds in a second and in a day, and PostgreSQL's infinity and -infinity.
const (
	Second      = 1_000_000
	Day         = 86_400 * Second
	Infinity    = math.MaxInt64
	NegInfinity = math.MinInt64
)

// InRange reports whether a time lies from PostgreSQL's first day, in 4714 BC, to the end of the year 290,000.
// No offset or change of epoch can make such a time overflow.
func InRange(micros int64) bool { return micros >= -2_440_588*Day && micros < 105_201_163*Day }

// AsTime returns a time, or the time that a String spells in a way that has one meaning.
func (v Value) AsTime() (Value, error) {
	switch {
	case v.IsTime():
		return v.resolved(), nil
	case v.kind == String:
		if t, ok := parseUsualTime(v.s); ok && v.scale == 0 { // nearly every time takes this way
			return t, nil
		}
		t, err := v.spelledTime()
		if err != nil {
			return Value{}, fmt.Errorf("%v %w", v, err)
		}
		return t, nil
	case v.kind == Number:
		return Value{}, fmt.Errorf("%v is a number, not a time; give the field's unit under `times`, such as epoch_ms", v)
	}
	return Value{}, fmt.Errorf("%v is not a time", v)
}

// TryTime is AsTime for a value that may well be no time. It does not allocate.
func (v Value) TryTime() (t Value, ok bool) {
	if v.kind != String {
		return v.resolved(), v.IsTime()
	}
	t, err := v.spelledTime()
	return t, err == nil
}

func (v Value) spelledTime() (t Value, err error) {
	t, ok := ParseTime(v.s)
	if !ok {
		t, err = parseSpelling(v.s)
	}
	if v.scale != 0 && err == nil {
		t = t.withOffset(v.pinnedOffset()).resolved()
	}
	return t, err
}

// MayBeCode reports whether a String that spells a date could as well be a version or a serial number, as 2026.3.4
// and 2026-063 could. Such text is a date only where something else says that a time is meant.
func (v Value) MayBeCode() bool {
	if v.kind != String || len(v.s) > len("2026.03.04") || strings.Trim(v.s, "0123456789.-") != "" {
		return false
	}
	return strings.Count(v.s, ".") == 2 || strings.Count(v.s, "-") == 1
}

// To converts a time to a Time, LocalTime or Date. The zone is that of the wall clock.
func (v Value) To(kind Kind, zone *time.Location) Value {
	n := v.n
	if n == Infinity || n == NegInfinity {
		return OfMicros(kind, n)
	}
	switch {
	case kind == Time && v.IsPinned():
		n -= v.pinnedOffset()
	case zone == time.UTC:
	case v.kind == Time && kind != Time:
		n += offsetAt(n, zone)
	case v.kind != Time && kind == Time:
		n -= wallOffset(n, zone)
	}
	if kind == Date {
		n -= (n%Day + Day) % Day
	}
	return OfMicros(kind, n)
}

func offsetAt(instant int64, zone *time.Location) int64 {
	_, seconds := time.UnixMicro(instant).In(zone).Zone()
	return int64(seconds) * Second
}

// wallOffset follows PostgreSQL where the clocks change: a skipped time has the offset from before
// the change, and a repeated one the offset from after it.
func wallOffset(wall int64, zone *time.Location) int64 {
	before := offsetAt(wall-Day, zone)
	after := offsetAt(wall+Day, zone)
	if before == after || offsetAt(wall-after, zone) == after {
		return after
	}
	return before
}

func (v Value) appendTime(dst []byte) []byte {
	switch v.n {
	case Infinity:
		return append(dst, "infinity"...)
	case NegInfinity:
		return append(dst, "-infinity"...)
	}
	t := time.UnixMicro(v.n).UTC()
	year, month, day := t.Date()
	if v.kind == Time && year >= 1 && year <= 9999 {
		return t.AppendFormat(dst, time.RFC3339Nano) // the same text, by a faster way
	}
	bc := year < 1
	if bc {
		year = 1 - year
	}
	dst = fmt.Appendf(dst, "%04d-%02d-%02d", year, month, day)
	if v.kind != Date {
		dst = t.AppendFormat(dst, "T15:04:05.999999")
	}
	if v.kind == Time {
		dst = append(dst, 'Z')
	}
	if bc {
		dst = append(dst, " BC"...)
	}
	return dst
}

// OfTimestamp returns the time of a Kafka timestamp. One that is missing (-1) or absurd gives null.
func OfTimestamp(millis int64) Value {
	if millis < 0 || millis > math.MaxInt64/1000 || !InRange(millis*1000) {
		return Value{}
	}
	return OfMicros(Time, millis*1000)
}
