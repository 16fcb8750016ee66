package value

import (
	"cmp"
	"errors"
	"math"
	"math/big"
	"math/bits"
	"strings"
)

// The functions of this file take Numbers and give what PostgreSQL's numeric gives, scale included.

var errDivisionByZero = errors.New("division by zero")

func mul64(a, b int64) (int64, bool) {
	hi, lo := bits.Mul64(magnitude(a), magnitude(b))
	return a * b, hi == 0 && lo <= math.MaxInt64
}

// aligned brings two small numbers to one scale.
func aligned(a, b Value) (x, y int64, scale int, ok bool) {
	switch {
	case a.s != "" || b.s != "":
		return 0, 0, 0, false
	case a.scale < b.scale:
		x, ok = mul64(a.n, pow10[b.scale-a.scale])
		return x, b.n, int(b.scale), ok
	}
	y, ok = mul64(b.n, pow10[a.scale-b.scale])
	return a.n, y, int(a.scale), ok
}

func alignedBig(a, b Value) (x, y *big.Int, scale int, err error) {
	x, xScale, errA := a.big()
	y, yScale, errB := b.big()
	scale = max(xScale, yScale)
	return shift(x, scale-xScale), shift(y, scale-yScale), scale, cmp.Or(errA, errB)
}

// shift multiplies n by 10^places in place.
func shift(n *big.Int, places int) *big.Int {
	return n.Mul(n, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(places)), nil))
}

// Add returns a + b.
func Add(a, b Value) (Value, error) {
	// Unless it overflows, a sum is above x just when y is positive.
	if x, y, scale, ok := aligned(a, b); ok && (x+y > x) == (y > 0) {
		return Decimal(x+y, scale), nil
	}
	x, y, scale, err := alignedBig(a, b)
	if err != nil {
		return Value{}, err
	}
	return ofBig(x.Add(x, y), scale)
}

// Sub returns a - b.
func Sub(a, b Value) (Value, error) {
	b, err := Mul(b, OfInt(-1))
	if err != nil {
		return Value{}, err
	}
	return Add(a, b)
}

// Mul returns a × b.
func Mul(a, b Value) (Value, error) {
	small := a.s == "" && b.s == ""
	if n, ok := mul64(a.n, b.n); ok && small && a.scale+b.scale <= maxSmallScale {
		return Decimal(n, int(a.scale+b.scale)), nil
	}
	x, xScale, errA := a.big()
	y, yScale, errB := b.big()
	if err := cmp.Or(errA, errB); err != nil {
		return Value{}, err
	}
	return ofBig(x.Mul(x, y), xScale+yScale)
}

// Div returns a / b, to at least 16 significant digits and no fewer places than either has.
func Div(a, b Value) (Value, error) {
	x, y, scale, err := alignedBig(a, b)
	if err != nil {
		return Value{}, err
	}
	if y.Sign() == 0 {
		return Value{}, errDivisionByZero
	}
	// PostgreSQL chooses the scale from an estimate of the quotient's weight in base 10,000.
	weightA, firstA := leadingGroup(a)
	weightB, firstB := leadingGroup(b)
	weight := weightA - weightB
	if firstA <= firstB {
		weight--
	}
	scale = min(max(16-4*weight, scale), 1000)
	return ofBig(quotient(shift(x, scale), y, HalfAway), scale)
}

// leadingGroup returns the weight and value of a number's first digit in base 10,000.
func leadingGroup(v Value) (weight, group int) {
	_, digits, scale := split(v.Text())
	if digits == "" {
		return 0, 0
	}
	exponent := len(digits) - scale - 1
	for _, d := range (digits + "000")[:exponent&3+1] {
		group = group*10 + int(d-'0')
	}
	return exponent >> 2, group
}

// Mod returns the remainder of a / b, with the sign of a.
func Mod(a, b Value) (Value, error) {
	if b.Sign() == 0 {
		return Value{}, errDivisionByZero
	}
	if x, y, scale, ok := aligned(a, b); ok {
		return Decimal(x%y, scale), nil
	}
	x, y, scale, err := alignedBig(a, b)
	if err != nil {
		return Value{}, err
	}
	return ofBig(x.Rem(x, y), scale)
}

// Pow returns a to the power of b, which must be whole: any other power has no exact value.
func Pow(a, b Value) (Value, error) {
	n, whole := b.Int64()
	if !whole {
		return Value{}, errors.New("the exponent must be a whole number")
	}
	x, scale, err := a.Trim().big()
	if err != nil || magnitude(n) > maxScale || int(magnitude(n))*x.BitLen() > 4*maxWholeDigits {
		return Value{}, ErrRange
	}
	times := int(magnitude(n))
	power, err := ofBig(x.Exp(x, big.NewInt(int64(times)), nil), scale*times)
	if err != nil || n >= 0 {
		return power, err
	}
	return Div(OfInt(1), power)
}

// CompareNumbers returns -1, 0 or 1.
func CompareNumbers(a, b Value) int {
	if x, y, _, ok := aligned(a, b); ok {
		return cmp.Compare(x, y)
	}
	sign := a.Sign()
	if sign != b.Sign() || sign == 0 {
		return cmp.Compare(sign, b.Sign())
	}
	_, x, xScale := split(a.Text())
	_, y, yScale := split(b.Text())
	byWholeDigits := cmp.Compare(len(x)-xScale, len(y)-yScale)
	byDigits := cmp.Compare(strings.TrimRight(x, "0"), strings.TrimRight(y, "0"))
	return sign * cmp.Or(byWholeDigits, byDigits)
}

// A Rounding says where a number goes that lies between two.
type Rounding uint8

// The roundings.
const (
	HalfAway Rounding = iota
	TowardZero
	Floor
	Ceiling
)

// step returns what to add to a truncated quotient, given the remainder's sign and whether it is half or more.
func (r Rounding) step(sign int, half bool) int64 {
	awayFromZero := r == HalfAway && half || r == Floor && sign < 0 || r == Ceiling && sign > 0
	if awayFromZero {
		return int64(sign)
	}
	return 0
}

func quotient(x, y *big.Int, rounding Rounding) *big.Int {
	q, r := new(big.Int).QuoRem(x, y, new(big.Int))
	step := rounding.step(r.Sign()*y.Sign(), new(big.Int).Lsh(r, 1).CmpAbs(y) >= 0)
	return q.Add(q, big.NewInt(step))
}

// Round returns v with exactly that many places. Negative places round to tens, hundreds and so on.
func Round(v Value, places int, rounding Rounding) (Value, error) {
	if v.s == "" && places >= 0 && places <= maxSmallScale {
		if int(v.scale) > places {
			unit := pow10[int(v.scale)-places]
			r := v.n % unit
			return Decimal(v.n/unit+rounding.step(cmp.Compare(r, 0), 2*magnitude(r) >= uint64(unit)), places), nil
		}
		if n, ok := mul64(v.n, pow10[places-int(v.scale)]); ok {
			return Decimal(n, places), nil
		}
	}
	n, scale, err := v.big()
	switch {
	case err != nil || places > maxScale || places < -maxScale:
		return Value{}, ErrRange
	case places >= scale:
		return ofBig(shift(n, places-scale), places)
	}
	n = quotient(n, shift(big.NewInt(1), scale-places), rounding)
	return ofBig(shift(n, max(0, -places)), max(0, places))
}
