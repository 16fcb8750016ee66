package value

import (
	"fmt"
	"math"
)

// A timeUnit says how a number counts time since 1970.
type timeUnit struct {
	micros Value // in one unit
	kind   Kind  // of the times; Null in the zero timeUnit
}

var nanosecond = Decimal(1, 3)

var timeUnits = map[string]timeUnit{
	"epoch_s":    {OfInt(Second), Time},
	"epoch_ms":   {OfInt(1000), Time},
	"epoch_us":   {OfInt(1), Time},
	"epoch_ns":   {nanosecond, Time},
	"epoch_days": {OfInt(Day), Date},
	"local_s":    {OfInt(Second), LocalTime},
	"local_ms":   {OfInt(1000), LocalTime},
	"local_us":   {OfInt(1), LocalTime},
	"local_ns":   {nanosecond, LocalTime},
}

// What Debezium writes for PostgreSQL's infinity and -infinity.
const (
	driverInfinity    = 9223372036825200000 // the JDBC driver's, whatever the unit
	driverNegInfinity = -9223372036832400000
	daysInfinity      = -2147472692 // the driver's, as days that have overflowed 32 bits
	daysNegInfinity   = -2147472691
	farDays           = 2146033979 // a date's infinity in later releases
)

// infinity returns the infinity that n stands for, if any.
func (u timeUnit) infinity(n int64) (micros int64, ok bool) {
	fillsInt64 := u.micros == nanosecond || u.micros == OfInt(1) && u.kind == LocalTime
	inDays := u.kind == Date
	switch {
	case n == driverInfinity, fillsInt64 && n == math.MaxInt64, inDays && (n == daysInfinity || n == farDays):
		return Infinity, true
	case n == driverNegInfinity, fillsInt64 && n == math.MinInt64, inDays && n == daysNegInfinity:
		return NegInfinity, true
	}
	return 0, false
}

// readCount reads a number of the format's unit.
func (f *TimeFormat) readCount(v Value) (Value, error) {
	// The years 1 to 9999. A time beyond them is in another unit.
	const first, last = -62135596800 * Second, 253402300800*Second - 1
	count, ok := v.AsNumber()
	if !ok {
		return Value{}, f.mismatch(v)
	}
	if n, whole := count.Int64(); whole {
		if micros, infinite := f.unit.infinity(n); infinite {
			return OfMicros(f.unit.kind, micros), nil
		}
	}
	product, errMul := Mul(count, f.unit.micros)
	rounded, errRound := Round(product, 0, HalfAway)
	micros, fits := rounded.Int64()
	computed := errMul == nil && errRound == nil && fits
	if !computed || micros < first || micros > last {
		const why = "it lies outside the years 1 to 9999, so check its unit under `times`; " +
			"from Kafka Connect, such a time needs schemas.enable=true"
		return Value{}, fmt.Errorf("%w: %s", f.mismatch(v), why)
	}
	if f.unit.kind == Date && micros%Day != 0 {
		return Value{}, f.mismatch(v)
	}
	return OfMicros(f.unit.kind, micros), nil
}
