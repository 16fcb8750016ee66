package logical

import (
	"bytes"
	"fmt"
	"math"
	"strconv"

	"github.com/enrichd/enrichd/internal/data/value"
)

// Debezium's numbers for PostgreSQL's infinity and -infinity. In nanoseconds they are the ends of an int64.
const (
	driverInfinity    = 9223372036825200000
	driverNegInfinity = -9223372036832400000

	// The same as dates, for which Debezium's count of days has overflowed an int32.
	dateInfinity    = -2147472692
	dateNegInfinity = -2147472691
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
	switch {
	case n == driverInfinity, unit == nanos && n == math.MaxInt64, kind == value.Date && n == dateInfinity:
		us = value.Infinity
	case n == driverNegInfinity, unit == nanos && n == math.MinInt64, kind == value.Date && n == dateNegInfinity:
		us = value.NegInfinity
	case !ok || !value.InRange(us):
		return value.Value{}, fmt.Errorf("%d is out of range for a date or time", n)
	}
	return value.OfMicros(kind, us), nil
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
