package rig

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"
)

func TestAComparisonAlternatesAndLeavesTheWarmUpOut(t *testing.T) {
	seconds := map[Binary][]time.Duration{"a": {100, 1, 2, 8}, "b": {7, 4, 4, 4}}
	var order string
	var out strings.Builder
	c := Comparison{against: "b", rounds: 3}
	warmUp, err := c.takeTurns(&out, "a", 8000, func(binary Binary) (Usage, error) {
		took := seconds[binary][strings.Count(order, string(binary))] * time.Second
		order += string(binary)
		return Usage{Elapsed: took, CPU: took}, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	if order != "ba"+"ab"+"ba"+"ab" {
		t.Errorf("the binaries ran in the order %s", order)
	}
	if warmUp.Elapsed != 7*time.Second {
		t.Errorf("got %+v, want the usage of B's warm-up", warmUp)
	}
	for _, want := range []string{
		"| 2 | BA | 4 k | 2 k | 2.000 | 2.00 | 4.00 | 0.500 |",
		"rate 2.000 (0.500 to 4.000), CPU 0.500 (0.250 to 2.000)",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the report lacks %q:\n%s", want, &out)
		}
	}
}

func TestAComparisonNamesTheBinaryThatFails(t *testing.T) {
	c := Comparison{against: "release", rounds: 1}
	_, err := c.takeTurns(io.Discard, "change", 1, func(binary Binary) (Usage, error) {
		if binary == "change" {
			return Usage{}, errors.New("wrong rows")
		}
		return Usage{}, nil
	})
	if err == nil || err.Error() != "change: wrong rows" {
		t.Errorf("got %v", err)
	}
}
