package value

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

func number(t testing.TB, text string) Value {
	t.Helper()
	v, ok := ParseNumber(text)
	if !ok {
		t.Fatalf("%q is not a number", text)
	}
	return v
}

// randomNumber favours the places where the small form ends.
func randomNumber(r *rand.Rand) string {
	edges := []string{
		"0", "0.000", "1", "5", "15", "9999", "10000",
		"9223372036854775807", "9223372036854775808", "999999999999999999",
	}
	digits := edges[r.IntN(len(edges))]
	if r.IntN(3) > 0 {
		digits = fmt.Sprint(r.Uint64()>>r.IntN(64)) + strings.Repeat("7", r.IntN(4)/3*r.IntN(12))
	}
	return []string{"", "-"}[r.IntN(2)] + digits + []string{"", "e-2", fmt.Sprint("e", r.IntN(32)-24)}[r.IntN(3)]
}

func TestArithmeticEqualsNumeric(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	var o oracle
	text := func(v Value, err error) string {
		if err != nil {
			return err.Error()
		}
		return v.Text()
	}
	for range 1500 {
		x := randomNumber(r)
		y := randomNumber(r)
		places := r.IntN(28) - 5
		a := number(t, x)
		b := number(t, y)
		x = "'" + x + "'::numeric"
		y = "'" + y + "'::numeric"
		o.expect(x, a.Text())
		o.expect(x+" + "+y, text(Add(a, b)))
		o.expect(x+" - "+y, text(Sub(a, b)))
		o.expect(x+" * "+y, text(Mul(a, b)))
		if b.Sign() != 0 {
			o.expect(x+" / "+y, text(Div(a, b)))
			o.expect(x+" % "+y, text(Mod(a, b)))
		}
		o.expect("numeric_cmp("+x+", "+y+")", strconv.Itoa(CompareNumbers(a, b)))
		o.expect("trim_scale("+x+")", a.Trim().Text())
		o.expect("trim_scale("+x+"*"+x+"*"+x+")", text(Pow(a, OfInt(3))))
		o.expect(fmt.Sprintf("round(%s, %d)", x, places), text(Round(a, places, HalfAway)))
		o.expect(fmt.Sprintf("trunc(%s, %d)", x, places), text(Round(a, places, TowardZero)))
		o.expect("floor("+x+")", text(Round(a, 0, Floor)))
		o.expect("ceil("+x+")", text(Round(a, 0, Ceiling)))
	}
	o.check(t)
}

func TestNumbersBeyondNumericAreRefused(t *testing.T) {
	operators := map[string]func(a, b Value) (Value, error){"+": Add, "-": Sub, "*": Mul, "/": Div, "%": Mod, "^": Pow}
	for _, text := range []string{"1e131072", "1e999999999", "-1e-16384", "0e-999999999", strings.Repeat("9", 1<<20)} {
		v := number(t, text)
		for name, f := range operators {
			if _, err := f(v, OfInt(3)); !errors.Is(err, ErrRange) && (name != "^" || v.Sign() != 0) {
				t.Errorf("%v %s 3: got %v", v, name, err)
			}
		}
	}
	if _, err := Mul(number(t, "1e131071"), OfInt(10)); !errors.Is(err, ErrRange) {
		t.Errorf("a product that overflows: got %v", err)
	}
}

func TestSmallArithmeticDoesNotAllocate(t *testing.T) {
	var v Value
	allocations := testing.AllocsPerRun(10, func() {
		v, _ = ParseNumber("19.99")
		v, _ = Mul(v, OfInt(3))
		v, _ = Sub(v, Decimal(5, 3))
		v, _ = Round(v, 2, HalfAway)
	})
	if allocations != 0 || v.Text() != "59.97" {
		t.Errorf("got %v with %v allocations", v, allocations)
	}
}
