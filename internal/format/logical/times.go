package logical

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
)

// Debezium's numbers for PostgreSQL's infinity and -infinity. They may also be the ends of an int64.
const (
	driverInfinity    = 9223372036825200000
	driverNegInfinity = -9223372036832400000

	// The same as dates, for which Debezium's count of days has overflowed an int32.
	dateInfinity    = -2147472692
	dateNegInfinity = -2147472691

	// Later releases write this for a date's infinity: 5877611-06-21, which is past PostgreSQL's last day.
	farDate = 2146033979
)

// toMicros converts from a unit, given in nanoseconds. It rounds as `times` does.
func toMicros(n, unit int64) (int64, bool) {
	switch unit {
	case micros:
		return n, true
	case nanos:
		return n/1000 + n%1000/500, true
	}
	factor := unit / micros
	most := math.MaxInt64 / factor
	return n * factor, -most <= n && n <= most
}

func sinceEpoch(kind value.Kind, n, unit int64) (value.Value, error) {
	us, ok := toMicros(n, unit)
	isDate := kind == value.Date
	switch {
	case n == driverInfinity, n == math.MaxInt64, isDate && (n == dateInfinity || n == farDate):
		us = value.Infinity
	case n == driverNegInfinity, n == math.MinInt64, isDate && n == dateNegInfinity:
		us = value.NegInfinity
	case !ok || !value.InRange(us):
		return value.Value{}, fmt.Errorf("%d is out of range for a date or time", n)
	}
	return value.OfMicros(kind, us), nil
}

// isoInfinities are those numbers as time.precision.mode=isostring spells them, less the Z.
var isoInfinities = map[string]value.Value{
	"+5877611-06-21":            value.OfMicros(value.Date, value.Infinity),
	"-5877611-06-22":            value.OfMicros(value.Date, value.NegInfinity),
	"+292278994-08-16T23:00:00": value.OfMicros(value.LocalTime, value.Infinity),
	"-292275055-05-16T23:00:00": value.OfMicros(value.LocalTime, value.NegInfinity),
}

// parseISO is value.ParseTime, but also takes Java's years: one after 9999 has a plus, 0 is 1 BC, and -1 is 2 BC.
func parseISO(s string) (value.Value, bool) {
	hasSign := strings.HasPrefix(s, "+") || strings.HasPrefix(s, "-")
	if !hasSign && !strings.HasPrefix(s, "0000-") {
		return value.ParseTime(s)
	}
	if v, ok := isoInfinities[strings.TrimSuffix(s, "Z")]; ok {
		return v, true
	}
	end := 1 + strings.IndexByte(s[1:], '-')
	year, err := strconv.Atoi(s[:end])
	switch {
	case err != nil:
		return value.ParseTime(s)
	case year > 0:
		return value.ParseTime(s[1:])
	}
	return value.ParseTime(fmt.Sprintf("%04d%s BC", 1-year, s[end:]))
}

// Clock spells microseconds since midnight. MySQL's times may be negative or beyond a day, and then fit an interval.
func Clock(us int64, buf *[]byte) value.Value {
	start := len(*buf)
	b := *buf
	n := uint64(us)
	if us < 0 {
		b = append(b, '-')
		n = -n
	}
	seconds := n / value.Second
	for _, part := range [...]uint64{seconds / 3600, seconds / 60 % 60, seconds % 60} {
		if part < 10 {
			b = append(b, '0')
		}
		b = append(strconv.AppendUint(b, part, 10), ':')
	}
	b = b[:len(b)-1]
	if fraction := n % value.Second; fraction != 0 {
		point := len(b)
		b = bytes.TrimRight(strconv.AppendUint(b, value.Second+fraction, 10), "0")
		b[point] = '.' // over the 1 that kept the leading zeros
	}
	*buf = b
	return value.OfString(value.Borrow(b[start:]))
}
