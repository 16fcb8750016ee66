package value

import (
	"encoding/json"
	"math/big"
	"regexp"
	"strings"
	"testing"
)

func TestHugeExponentsAreNotAltered(t *testing.T) {
	for _, raw := range []string{"1e999999999", "1e9999999999", "-1e-99999999999999999999"} {
		v := OfJSON(raw)
		if got := string(v.AppendJSON(nil)); got != raw {
			t.Errorf("%s became %s", raw, got)
		}
	}
	for _, text := range []string{"0.001e-999999999", "1000e999999999", strings.Repeat("1", 20050) + "e-200500"} {
		v := number(t, text)
		if _, whole := v.Int64(); whole {
			t.Errorf("%v fits an int64", v)
		}
		if f, ok := v.Float(64); ok {
			t.Errorf("%v is the float %v", v, f)
		}
	}
}

var numberSyntax = regexp.MustCompile(`^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?0*(\d{1,9}))?$`)

func FuzzParseNumber(f *testing.F) {
	for _, seed := range []string{
		"", ".", "-.5", "+5.", "4.2e1", "1e", "1e+-1", "1_0", "0x10", "12e45678901234abcdef", "-0.0", "1e-401", "1E+0401",
		"-9223372036854775808", "9223372036854775808", "0.0000000000000000001", "0e-500", "1.0000000000000000000000",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v, ok := ParseNumber(text)
		match := numberSyntax.FindStringSubmatch(text)
		if ok != (match != nil) || ok && !json.Valid(v.AppendJSON(nil)) {
			t.Fatalf("got %v, %v", v, ok)
		}
		if !ok || len(match[1]) > 3 { // big.Rat writes an exponent out
			return
		}
		want, _ := new(big.Rat).SetString(text)
		for _, form := range []Value{v, v.Trim()} {
			got, _ := new(big.Rat).SetString(form.Text())
			if got.Cmp(want) != 0 || form.Sign() != want.Sign() || CompareNumbers(v, form) != 0 {
				t.Fatalf("got %v", form)
			}
		}
		if n, whole := v.Int64(); whole != (want.IsInt() && want.Num().IsInt64()) || whole && n != want.Num().Int64() {
			t.Fatalf("as an integer: %d, %v", n, whole)
		}
		nearest, _ := want.Float64()
		if got, ok := v.Float(64); ok && got != nearest {
			t.Fatalf("as a float: %v, want %v", got, nearest)
		}
	})
}
