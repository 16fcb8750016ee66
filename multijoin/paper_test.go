package multijoin

import (
	"math"
	"testing"
)

// The figures are those of section IV-A, for group 2 of JoinAB in figure 4.
func TestThePapersScore(t *testing.T) {
	v := groupView{
		counts: counts{input: [2]float64{6, 4}, local: 2, global: 1},
		size:   [2]float64{100, 15}, tupleBytes: [2]float64{10, 8}, unique: 5, inputTotal: 100, flushBytes: 2000,
	}
	a, b, fresh := v.expectedLocal()
	got := [...]float64{
		v.expectedInput(0), v.expectedInput(1),
		a, b, fresh, a + b + fresh,
		v.expectedGlobal(), adaptiveGlobal(v),
	}
	if want := [...]float64{12, 10, 200, 36, 24, 260, 130, 130.0 / 115}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

// The figures are those of section V-B, for group 1 of JoinABCD in figure 6(b).
func TestThePapersDiskEstimate(t *testing.T) {
	expected := expectedFromDisk([2]float64{140, 300}, [2]float64{10, 60}, 5)
	throughput := diskThroughput(expected, 1, [2]float64{300, 60})
	if expected != 2280 || math.Abs(throughput-6.33) > 0.005 {
		t.Errorf("got %v and %v, want 2280 and 6.33", expected, throughput)
	}
}

func TestMaintenanceOfStatistics(t *testing.T) {
	for method, want := range map[Maintenance][]float64{
		Recent:  {80, 40, 60, 20, 100, 30},
		Average: {80, 60, 60, 50, 60, 50},
		EWMA:    {80, 60, 60, 40, 70, 50},
	} {
		var s groupStats
		for i, observed := range []float64{80, 40, 60, 20, 100, 30} {
			s.now = counts{[2]float64{observed, observed}, observed, observed}
			s.endInterval(method)
			got := s.counts()
			for _, figure := range []float64{got.input[0], got.input[1], got.local, got.global} {
				if math.Abs(figure-want[i]) > 1e-9 {
					t.Fatalf("%s after interval %d: got %+v, want %v", method, i, got, want[i])
				}
			}
		}
	}
}
