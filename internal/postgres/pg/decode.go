package pg

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
)

// Decode reads a field of a result: binary if the type HasBinary, and else text. The value may point into data.
func (t *Type) Decode(data []byte) value.Value {
	if data == nil {
		return value.Value{}
	}
	switch t.Class {
	case Bool:
		return value.OfBool(data[0] != 0)
	case Int:
		return value.OfInt(DecodeInt(data))
	case Numeric:
		return decodeNumeric(data)
	case Float:
		return value.OfFloat(decodeFloat(data), 8*len(data))
	case Char:
		return value.OfString(strings.TrimRight(value.Borrow(data), " "))
	case Bytea:
		return value.OfBytes(value.Borrow(data))
	case UUID:
		return value.OfString(value.Borrow(appendUUID(make([]byte, 0, 36), data)))
	case JSON:
		return decodeJSON(value.Borrow(data))
	case JSONB:
		return decodeJSON(value.Borrow(data[1:]))
	case Date:
		return decodeTime(value.Date, DecodeInt(data), value.Day, math.MaxInt32)
	case Timestamp:
		return decodeTime(value.LocalTime, DecodeInt(data), 1, math.MaxInt64)
	case Timestamptz:
		return decodeTime(value.Time, DecodeInt(data), 1, math.MaxInt64)
	}
	return value.OfString(value.Borrow(data))
}

// DecodeInt reads a binary smallint, integer or bigint.
func DecodeInt(data []byte) int64 {
	switch len(data) {
	case 2:
		return int64(int16(be.Uint16(data)))
	case 4:
		return int64(int32(be.Uint32(data)))
	}
	return int64(be.Uint64(data))
}

func decodeFloat(data []byte) float64 {
	if len(data) == 4 {
		return float64(math.Float32frombits(be.Uint32(data)))
	}
	return math.Float64frombits(be.Uint64(data))
}

// decodeJSON keeps JSON's null apart from SQL's. The server has validated the text.
func decodeJSON(text string) value.Value {
	raw := strings.TrimSpace(text)
	if raw == "null" {
		return value.OfRawJSON(raw)
	}
	return value.OfJSON(raw)
}

// decodeTime reads n units, each of so many microseconds, since 2000. The type's largest and smallest numbers are its
// infinities.
func decodeTime(kind value.Kind, n, unit, infinity int64) value.Value {
	switch {
	case n == infinity:
		return value.OfMicros(kind, value.Infinity)
	case n == -infinity-1:
		return value.OfMicros(kind, value.NegInfinity)
	case n >= (math.MaxInt64-epoch2000)/unit || !value.InRange(n*unit+epoch2000):
		return farTime(kind, n)
	}
	return value.OfMicros(kind, n*unit+epoch2000)
}

// decodeNumeric reads a header and groups of four decimal digits. The first group counts 10,000 to the power of
// weight, and zeros at the end are left out.
func decodeNumeric(data []byte) value.Value {
	count := int(be.Uint16(data))
	weight := int(int16(be.Uint16(data[2:])))
	sign := be.Uint16(data[4:])
	scale := int(be.Uint16(data[6:]))
	switch sign {
	case numericNaN:
		return value.OfString("NaN")
	case numericInfinity:
		return value.OfString("Infinity")
	case numericNegInfinity:
		return value.OfString("-Infinity")
	}
	group := func(i int) int64 {
		if i >= count {
			return 0
		}
		return int64(be.Uint16(data[8+2*i:]))
	}
	groups := weight + 1 + (scale+3)/4
	padding := paddingOf(scale)
	if groups <= 4 && scale <= 18 { // it fits an int64
		var n int64
		for i := range groups {
			n = n*10000 + group(i)
		}
		if sign == numericNegative {
			n = -n
		}
		return value.Decimal(n/value.Pow10(padding), scale)
	}
	text := []byte("+000")
	if sign == numericNegative {
		text[0] = '-'
	}
	for i := range max(groups, 1) {
		text = fmt.Appendf(text, "%04d", group(i))
	}
	v, _ := value.ParseNumber(string(text[:len(text)-padding]) + "e-" + strconv.Itoa(scale))
	return v
}
