package pg

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"strconv"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
)

// epoch2000 is where PostgreSQL's binary times start, in microseconds since 1970.
const epoch2000 = 946_684_800 * value.Second

// The sign word of a binary numeric.
const (
	numericNegative    = 0x4000
	numericNaN         = 0xC000
	numericInfinity    = 0xD000
	numericNegInfinity = 0xF000
)

var notFiniteSigns = map[string]uint16{"NaN": numericNaN, "Infinity": numericInfinity, "-Infinity": numericNegInfinity}

var be = binary.BigEndian

// AppendBinary appends a value that Fit gave as a field of binary COPY or an element of a binary array:
// its length, then its bytes.
func (t *Type) AppendBinary(dst []byte, v value.Value) []byte {
	if v.IsNull() {
		return be.AppendUint32(dst, math.MaxUint32)
	}
	switch t.Class {
	case Bool:
		if v.IsTrue() {
			return append(dst, 0, 0, 0, 1, 1)
		}
		return append(dst, 0, 0, 0, 1, 0)
	case Int:
		n, _, _ := v.Small()
		return appendFixed(dst, uint64(n), t.Size)
	case Float:
		return t.appendFloat(dst, v)
	case Numeric:
		return appendNumeric(dst, v)
	case Date:
		if v.Kind() == value.String {
			return t.appendFarTime(dst, v)
		}
		days := (v.Micros() - epoch2000) / value.Day
		if isInfinite(v.Micros()) {
			days = v.Micros() >> 32 // the largest or smallest int32
		}
		return appendFixed(dst, uint64(days), 4)
	case Timestamp, Timestamptz:
		if v.Kind() == value.String {
			return t.appendFarTime(dst, v)
		}
		if isInfinite(v.Micros()) {
			return appendFixed(dst, uint64(v.Micros()), 8)
		}
		return appendFixed(dst, uint64(v.Micros()-epoch2000), 8)
	case UUID:
		dst = append(dst, 0, 0, 0, 16)
		for part := range strings.SplitSeq(v.Str(), "-") {
			dst, _ = hex.AppendDecode(dst, []byte(part))
		}
		return dst
	case JSONB:
		const version = 1
		dst = be.AppendUint32(dst, uint32(len(v.Str())+1))
		dst = append(dst, version)
		return append(dst, v.Str()...)
	}
	return append(be.AppendUint32(dst, uint32(len(v.Str()))), v.Str()...)
}

func isInfinite(micros int64) bool { return micros == value.Infinity || micros == value.NegInfinity }

func appendFixed(dst []byte, bits uint64, size int) []byte {
	switch size {
	case 2:
		return append(dst, 0, 0, 0, 2, byte(bits>>8), byte(bits))
	case 4:
		return be.AppendUint64(dst, 4<<32|bits&math.MaxUint32)
	}
	return be.AppendUint64(append(dst, 0, 0, 0, 8), bits)
}

func (t *Type) appendFloat(dst []byte, v value.Value) []byte {
	var f float64
	if v.Kind() == value.Number {
		f, _ = v.Float(8 * t.Size)
	} else {
		f, _ = strconv.ParseFloat(v.Str(), 64)
	}
	if t.Size == 4 {
		return appendFixed(dst, uint64(math.Float32bits(float32(f))), 4)
	}
	return appendFixed(dst, math.Float64bits(f), 8)
}

// appendNumeric writes digits in base 10,000, grouped from the decimal point.
func appendNumeric(dst []byte, v value.Value) []byte {
	if v.Kind() == value.String {
		return numericHeader(dst, 0, 0, notFiniteSigns[v.Str()], 0)
	}
	var sign uint16
	if v.Sign() < 0 {
		sign = numericNegative
	}
	n, scale, small := v.Small()
	if !small {
		_, digits, scale, _ := v.Digits()
		digits += "000"[:paddingOf(scale)]
		digits = "000"[:paddingOf(len(digits))] + digits
		dst = numericHeader(dst, len(digits)/4, len(digits)/4-(scale+3)/4-1, sign, scale)
		for ; digits != ""; digits = digits[4:] {
			group, _ := strconv.Atoi(digits[:4])
			dst = be.AppendUint16(dst, uint16(group))
		}
		return dst
	}
	u := uint64(n)
	if n < 0 {
		u = -u
	}
	var groups [6]uint16 // least first
	count := 0
	if partial := scale % 4; partial > 0 { // the last digits are only the start of a group
		unit := uint64(value.Pow10(partial))
		groups[0] = uint16(u%unit) * uint16(value.Pow10(4-partial))
		count = 1
		u /= unit
	}
	for ; u > 0; u /= 10000 {
		groups[count] = uint16(u % 10000)
		count++
	}
	dst = numericHeader(dst, count, count-(scale+3)/4-1, sign, scale)
	for i := count - 1; i >= 0; i-- {
		dst = be.AppendUint16(dst, groups[i])
	}
	return dst
}

// paddingOf returns how many zeros fill so many digits up to whole groups of four.
func paddingOf(digits int) int { return -digits & 3 }

func numericHeader(dst []byte, groups, weight int, sign uint16, scale int) []byte {
	dst = be.AppendUint32(dst, uint32(8+2*groups))
	return be.AppendUint64(dst, uint64(groups)<<48|uint64(uint16(weight))<<32|uint64(sign)<<16|uint64(scale))
}

// AppendCopyText appends a value that Fit gave as a field of text COPY.
func AppendCopyText(dst []byte, v value.Value) []byte {
	switch v.Kind() {
	case value.Null:
		return append(dst, `\N`...)
	case value.Bytes:
		return v.AppendText(append(dst, '\\'))
	case value.String, value.JSON:
		const (
			special = "\\\n\r\t"
			escapes = `\nrt` // what follows the backslash, for each special character
		)
		s := v.Str()
		for {
			i := strings.IndexAny(s, special)
			if i < 0 {
				return append(dst, s...)
			}
			dst = append(dst, s[:i]...)
			dst = append(dst, '\\', escapes[strings.IndexByte(special, s[i])])
			s = s[i+1:]
		}
	}
	return v.AppendText(dst)
}
