package pg

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/enrichd/enrichd/internal/data/value"
)

// A moneyFormat is how a server prints and reads money, by its lc_monetary. It skips thousands separators wherever
// they stand, so it reads 19.90 as 1990 where the point is one, and 19,90 as 1990 where the comma is.
type moneyFormat struct {
	sample string // servers that print it alike can read each other's text
	point  string // the decimal sign; "" if the currency has no fractions
	scale  int
}

// newMoneyFormat takes the server's text of a whole amount that is written with ones.
func newMoneyFormat(sample string, scale int) moneyFormat {
	f := moneyFormat{sample: sample, scale: scale}
	lastOne := strings.LastIndexByte(sample, '1')
	if point, _, found := strings.Cut(sample[lastOne+1:], "0"); found {
		f.point = point
	}
	return f
}

func (f *moneyFormat) fit(v value.Value) (value.Value, error) {
	n, isNumber := v.AsNumber()
	if isNumber {
		rounded, err := value.Round(n, f.scale, value.HalfAway)
		if _, _, small := rounded.Small(); err != nil || !small {
			return v, fmt.Errorf("%v %w money", v, ErrCannotHold)
		}
		return value.OfString(strings.Replace(rounded.Text(), ".", f.point, 1)), nil
	}
	if v.Kind() != value.String || !value.Storable(v.Str()) || !f.readsAsWritten(v.Str()) {
		return v, fmt.Errorf("%v is neither a number nor money as the server's lc_monetary writes it, such as %q",
			v, f.sample)
	}
	return v, nil
}

var (
	// writtenAmount captures the digits and separators that stand between signs and currency symbols.
	writtenAmount = regexp.MustCompile(`^(?:\D*[^\d.,])?(\d(?:.*\d)?)\D*$`)
	// wholeAmount has no groups, or groups of which the last has three digits. Earlier ones have two in India.
	wholeAmount = regexp.MustCompile(`^(?:\d+|[1-9]\d{0,2}(?:\D\d{2,3})*\D\d{3})$`)
)

// readsAsWritten reports whether each separator in a text stands where this format can have it.
func (f *moneyFormat) readsAsWritten(text string) bool {
	match := writtenAmount.FindStringSubmatch(text)
	if match == nil {
		return false
	}
	whole := match[1]
	fraction := ""
	if f.point != "" {
		whole, fraction, _ = strings.Cut(whole, f.point)
	}
	return wholeAmount.MatchString(whole) && strings.Trim(fraction, "0123456789") == ""
}
