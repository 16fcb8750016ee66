package logical

import (
	"math"
	"math/big"
	"strconv"

	"github.com/enrichd/enrichd/internal/data/value"
)

// Decimal returns unscaled / 10^scale, where unscaled is big-endian two's complement.
func Decimal(unscaled string, scale int64) (value.Value, error) {
	const mostBytes = 64 << 10 // a little more than PostgreSQL's numeric holds
	for len(unscaled) > 8 && int8(unscaled[0]) == int8(unscaled[1])>>7 {
		unscaled = unscaled[1:] // it only repeats the sign
	}
	negative := unscaled != "" && unscaled[0] >= 0x80
	if len(unscaled) <= 8 && scale >= 0 && scale <= 18 {
		var n int64
		if negative {
			n = -1
		}
		for i := range len(unscaled) {
			n = n<<8 | int64(unscaled[i])
		}
		return value.Decimal(n, int(scale)), nil
	}
	if len(unscaled) > mostBytes {
		return value.Value{}, value.ErrRange
	}
	n := new(big.Int).SetBytes([]byte(unscaled))
	if negative {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(unscaled))))
	}
	v, ok := value.ParseNumber(n.String() + "e" + strconv.FormatInt(-scale, 10))
	if !ok {
		return v, value.ErrRange
	}
	return v, nil
}

// Unsigned returns n, which may be beyond an int64.
func Unsigned(n uint64) value.Value {
	if n <= math.MaxInt64 {
		return value.OfInt(int64(n))
	}
	v, _ := value.ParseNumber(strconv.FormatUint(n, 10))
	return v
}

// Float is value.OfFloat without an allocation for numbers of a usual size.
func Float(f float64, bitSize int, buf *[]byte) value.Value {
	size := math.Abs(f)
	if bitSize == 64 && size < 1e11 {
		// No two decimals of up to 15 digits give the same double, so the first that gives f is the shortest.
		for scale, power := range [...]float64{1, 10, 100, 1000, 10_000} {
			if n := math.RoundToEven(f * power); n/power == f {
				return value.Decimal(int64(n), scale)
			}
		}
	}
	unusual := f != 0 && (size < 1e-9 || size > 1e17)
	if unusual || math.IsNaN(f) {
		return value.OfFloat(f, bitSize)
	}
	start := len(*buf)
	*buf = strconv.AppendFloat(*buf, f, 'f', -1, bitSize)
	v, _ := value.ParseNumber(value.Borrow((*buf)[start:]))
	return v
}
