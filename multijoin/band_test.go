package multijoin

import "testing"

func TestBandEdgesAreExactAndInclusive(t *testing.T) {
	for _, c := range []struct {
		a, b, distance string
		results        int
	}{
		{"0.1", "0.4", "0.3", 1}, // as floats, they are further apart
		{"0.1", "0.4000000000000000000000001", "0.3", 0},
		{"-0.15", "0.15", "3e-1", 1},
		{"9007199254740992", "9007199254740993", "0", 0},
		{"9007199254740992", "9007199254740993", "1", 1},
		{"1e30", "1000000000000000000000000000000.5", "0.5", 1},
		{"1e30", "1000000000000000000000000000000.51", "0.5", 0},
		{"1.50", "15e-1", "0", 1},
		{"-0", "0", "0", 1},
		{"0", "1e-400", "0", 0},
		{"1e400", "2e400", "1e400", 1},
		{"1e400", "3e400", "1e400", 0},
		{"", "0", "1", 0},
	} {
		for way := range 4 {
			r := newRig(t, []Condition{{Band: &Band{Distance: c.distance}}}, 1<<20, Options{})
			first := way % 2
			fromDisk := way >= 2
			r.add(first, 0, c.a)
			if fromDisk {
				r.toDisk()
			}
			r.add(1-first, 0, c.b)
			r.must(r.Settle())
			if len(r.results) != c.results {
				t.Errorf("%+v, first in stream %d, from disk %v: %d results", c, first, fromDisk, len(r.results))
			}
		}
	}
}

func TestMINERProbesTheMostSelectiveInputFirst(t *testing.T) {
	r := newRig(t, []Condition{{Band: &Band{Pair{Other: 0}, "0"}}, {Band: &Band{Pair{Other: 1}, "0"}}}, 64<<20, Options{})
	r.add(1, 0, 1)
	r.add(2, 0, 1)
	op := r.operators[0]
	for _, selective := range []int{2, 1, 2} {
		attrs := []any{1, 1}
		attrs[selective-1] = 0
		for range 3 * rerouteEvery {
			r.add(0, 0, attrs...)
		}
		route := op.inputs[0].route
		before := route[1].probes
		r.add(0, 0, attrs...)
		if route[0].input != selective || route[1].probes != before {
			t.Fatalf("input %d has no matches, but %d is probed first, or the other as well", selective, route[0].input)
		}
	}
	r.add(0, 0, 1, 1)
	r.wantResults(1)
}
