package value

import (
	"errors"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// A Number is n / 10^scale, with a scale of 0 to 18, wherever that can hold it. Any other keeps its
// digits as text in s and is computed with math/big. Like PostgreSQL's numeric it keeps trailing zeros.

const maxSmallScale = 18

// mostZeros is how many zeros an exponent may add to a number that is written out. It is enough for any float.
const mostZeros = 400

// The limits of PostgreSQL's numeric.
const (
	maxWholeDigits = 131072
	maxScale       = 16383
)

// ErrRange reports a number that is beyond PostgreSQL's numeric.
var ErrRange = errors.New("the number is out of range")

var pow10 = func() (p [maxSmallScale + 1]int64) {
	p[0] = 1
	for i := 1; i < len(p); i++ {
		p[i] = p[i-1] * 10
	}
	return p
}()

// Pow10 returns 10^n for n from 0 to 18.
func Pow10(n int) int64 { return pow10[n] }

// OfInt returns an integer.
func OfInt(n int64) Value { return Value{kind: Number, n: n} }

// Decimal returns n / 10^scale, for a scale of 0 to 18.
func Decimal(n int64, scale int) Value { return Value{kind: Number, n: n, scale: int32(scale)} }

// OfFloat returns the shortest decimal that reads back as f, or the String that PostgreSQL has for NaN or an infinity.
func OfFloat(f float64, bitSize int) Value {
	switch {
	case math.IsNaN(f):
		return OfString("NaN")
	case math.IsInf(f, 1):
		return OfString("Infinity")
	case math.IsInf(f, -1):
		return OfString("-Infinity")
	}
	v, _ := ParseNumber(strconv.FormatFloat(f, 'e', -1, bitSize))
	return v
}

// ParseNumber reads a decimal number, with or without sign, point and an exponent of up to nine digits.
func ParseNumber(s string) (Value, bool) {
	i := 0
	if s != "" && (s[0] == '-' || s[0] == '+') {
		i++
	}
	var n int64
	count := 0
	point := -1
	for ; i < len(s); i++ {
		if d := s[i] - '0'; d < 10 {
			n = n*10 + int64(d)
			count++
		} else if s[i] == '.' && point < 0 {
			point = count
		} else {
			break
		}
	}
	if count == 0 {
		return Value{}, false
	}
	if i < len(s) || count > maxSmallScale {
		return parseLong(s, i)
	}
	if s[0] == '-' {
		n = -n
	}
	if point < 0 {
		point = count
	}
	return Decimal(n, count-point), true
}

// parseLong reads a number that has many digits, or an exponent from index e on. It takes time in
// proportion to the text: 1e999999 is not written out.
func parseLong(s string, e int) (Value, bool) {
	if e < len(s) {
		const mostExponent = 999_999_999 // with the digits of any message added, it still fits 32 bits
		exponent, err := strconv.ParseInt(s[e+1:], 10, 32)
		if s[e]|0x20 != 'e' || err != nil || magnitude(exponent) > mostExponent {
			return Value{}, false
		}
	}
	return ofParts(split(s)), true
}

// ofParts returns ±digits / 10^scale, in the small form if that can hold it.
func ofParts(negative bool, digits string, scale int) Value {
	if len(digits) <= maxSmallScale+1 && scale <= maxSmallScale && len(digits)-scale <= maxSmallScale+1 {
		small := "0" + digits + strings.Repeat("0", max(0, -scale))
		if negative {
			small = "-" + small
		}
		if n, err := strconv.ParseInt(small, 10, 64); err == nil {
			return Decimal(n, max(0, scale))
		}
	}
	return ofDigits(negative, digits, scale)
}

// split takes a valid number apart. The digits have no leading zeros, so zero has none.
func split(s string) (negative bool, digits string, scale int) {
	negative = s[0] == '-'
	s = strings.TrimLeft(s, "+-")
	if e := strings.IndexAny(s, "eE"); e >= 0 {
		exponent, _ := strconv.ParseInt(s[e+1:], 10, 32)
		s = s[:e]
		scale = -int(exponent)
	}
	whole, fraction, _ := strings.Cut(s, ".")
	digits = strings.TrimLeft(whole+fraction, "0")
	scale += len(fraction)
	if digits == "" {
		return false, "", max(0, scale)
	}
	return negative, digits, scale
}

// ofDigits returns a big number. Its text is valid JSON, and is written out unless that adds many zeros.
func ofDigits(negative bool, digits string, scale int) Value {
	sign := ""
	if negative {
		sign = "-"
	}
	switch {
	case scale < -mostZeros || scale-len(digits) > mostZeros:
		if digits == "" {
			digits = "0"
		}
		digits += "e" + strconv.Itoa(-scale)
	case scale <= 0:
		digits += strings.Repeat("0", -scale)
	default:
		digits = strings.Repeat("0", max(0, scale+1-len(digits))) + digits
		digits = digits[:len(digits)-scale] + "." + digits[len(digits)-scale:]
	}
	return Value{kind: Number, s: sign + digits}
}

// Small returns a number as n / 10^scale, if it has that form.
func (v Value) Small() (n int64, scale int, ok bool) { return v.n, int(v.scale), v.s == "" }

// Digits returns a number as ±digits / 10^scale, with no leading zeros and a scale of at least 0.
func (v Value) Digits() (negative bool, digits string, scale int, err error) {
	negative, digits, scale = split(v.Text())
	if scale > maxScale || len(digits)-scale > maxWholeDigits {
		return false, "", 0, ErrRange
	}
	return negative, digits + strings.Repeat("0", max(0, -scale)), max(0, scale), nil
}

func (v Value) big() (*big.Int, int, error) {
	if v.s == "" {
		return big.NewInt(v.n), int(v.scale), nil
	}
	negative, digits, scale, err := v.Digits()
	n, _ := new(big.Int).SetString("0"+digits, 10)
	if negative {
		n.Neg(n)
	}
	return n, scale, err
}

func ofBig(n *big.Int, scale int) (Value, error) {
	if n.IsInt64() && scale <= maxSmallScale {
		return Decimal(n.Int64(), scale), nil
	}
	digits := strings.TrimLeft(n.String(), "-0")
	if scale > maxScale || len(digits)-scale > maxWholeDigits {
		return Value{}, ErrRange
	}
	return ofDigits(n.Sign() < 0, digits, scale), nil
}

// Int64 returns a number that is whole and fits.
func (v Value) Int64() (int64, bool) {
	if v.scale != 0 || v.s != "" {
		v = v.Trim()
	}
	return v.n, v.scale == 0 && v.s == ""
}

// Trim returns a number without the zeros at the end of its fraction. Equal numbers then have equal text.
func (v Value) Trim() Value {
	if v.s != "" {
		negative, digits, scale := split(v.s)
		if digits == "" {
			return OfInt(0)
		}
		short := strings.TrimRight(digits, "0")
		return ofParts(negative, short, scale-(len(digits)-len(short)))
	}
	for v.scale > 0 && v.n%10 == 0 {
		v.n /= 10
		v.scale--
	}
	return v
}

// Float returns the float nearest to a number, and false if it is too large or too small for one.
func (v Value) Float(bitSize int) (float64, bool) {
	exactAsFloat := v.s == "" && v.n > -1<<53 && v.n < 1<<53
	if bitSize == 64 && exactAsFloat {
		return float64(v.n) / float64(pow10[v.scale]), true // both are exact, so this rounds once
	}
	if strings.IndexByte(v.s, 'e') >= 0 { // beyond mostZeros, and strconv cuts a long exponent short
		return 0, v.Sign() == 0
	}
	f, err := strconv.ParseFloat(v.Text(), bitSize)
	return f, err == nil && (f != 0 || v.Sign() == 0)
}

// Sign returns -1, 0 or 1 for a number.
func (v Value) Sign() int {
	switch {
	case v.s == "":
		return int(v.n>>63 | int64(uint64(-v.n)>>63))
	case v.s[0] == '-':
		return -1
	}
	_, digits, _ := split(v.s)
	return min(1, len(digits))
}

// AsNumber returns a Number, or the number that a String spells.
func (v Value) AsNumber() (Value, bool) {
	if v.kind == String {
		return ParseNumber(strings.TrimSpace(v.s))
	}
	return v, v.kind == Number
}

func (v Value) appendNumber(dst []byte) []byte {
	if v.s != "" {
		return append(dst, v.s...)
	}
	if v.scale == 0 {
		return strconv.AppendInt(dst, v.n, 10)
	}
	if v.n < 0 {
		dst = append(dst, '-')
	}
	u := magnitude(v.n)
	unit := uint64(pow10[v.scale])
	dst = strconv.AppendUint(dst, u/unit, 10)
	point := len(dst)
	dst = strconv.AppendUint(dst, unit+u%unit, 10) // the leading 1 keeps the zeros
	dst[point] = '.'
	return dst
}

func magnitude(n int64) uint64 {
	if n < 0 {
		return -uint64(n)
	}
	return uint64(n)
}

// Computable reports whether a number is within what arithmetic takes.
func (v Value) Computable() bool {
	if v.s == "" {
		return true
	}
	_, digits, scale := split(v.s)
	return scale <= maxScale && len(digits)-scale < maxWholeDigits
}
