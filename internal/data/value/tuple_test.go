package value

import (
	"math"
	"slices"
	"strings"
	"testing"
)

func TestTuplesRoundTrip(t *testing.T) {
	values := []Value{
		{}, OfBool(true), OfBool(false), OfInt(math.MinInt64), Decimal(math.MaxInt64, 18), number(t, "-1e30"),
		OfString(""), OfString(strings.Repeat("é", 200)), OfBytes("\x00\xff"), OfRawJSON(`{"a":[]}`), {},
		OfMicros(Time, Infinity), OfMicros(LocalTime, NegInfinity), OfMicros(Date, -Day), OfMicros(Duration, 1),
	}
	var packed []byte
	for _, v := range values {
		packed = Pack(packed, v)
	}
	got := make([]Value, len(values))
	for n := range len(values) + 1 {
		Unpack(Borrow(packed), got[:n])
		if !slices.Equal(got[:n], values[:n]) {
			t.Fatalf("the first %d: got %v", n, got[:n])
		}
	}
	Unpack("", got)
	if !slices.Equal(got, make([]Value, len(values))) {
		t.Errorf("the empty tuple: got %v", got)
	}
}
