// Package bytesize reads and prints sizes such as 256MiB. All units are binary: MB means MiB.
package bytesize

import (
	"errors"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// The units, in bytes.
const (
	KiB = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
)

const prefixes = "KMGT"

var syntax = regexp.MustCompile(`^([0-9]{1,30}(?:\.[0-9]{1,30})?) *(?:([KMGT])I?)?B?$`)

// Parse reads a number of bytes, or a number with a unit: 256MiB, 256MB, 256 mb, 256Mi and 256m are
// the same, and 1.5GiB is rounded down to a whole byte. An error does not repeat s.
func Parse(s string) (int64, error) {
	m := syntax.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(s)))
	if m == nil {
		return 0, errors.New("not a size; write a number and B, KiB, MiB, GiB or TiB, such as 256MiB")
	}
	whole, fraction, _ := strings.Cut(m[1], ".")
	n, _ := new(big.Int).SetString(whole+fraction, 10)
	if m[2] != "" {
		n.Lsh(n, uint(10*(strings.Index(prefixes, m[2])+1)))
	} else if strings.Trim(fraction, "0") != "" {
		return 0, errors.New("not a whole number of bytes; add a unit, such as 1.5GiB")
	}
	n.Quo(n, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(len(fraction))), nil))
	if !n.IsInt64() {
		return 0, errors.New("too large a size")
	}
	return n.Int64(), nil
}

// Format prints n in the largest unit that it fills, rounded to two decimals: 512B, 8MiB, 1.5GiB.
func Format(n int64) string {
	amount := float64(n)
	unit := ""
	for _, prefix := range prefixes {
		// The threshold is what would round to 1024.
		if max(amount, -amount) < 1023.995 {
			break
		}
		amount /= 1024
		unit = string(prefix) + "i"
	}
	digits := strings.TrimRight(strconv.FormatFloat(amount, 'f', 2, 64), "0")
	return strings.TrimSuffix(digits, ".") + unit + "B"
}
