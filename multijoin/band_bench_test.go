package multijoin

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/util/zipf"
)

const bandRecords = 100_000

// A bandWorkload draws the i-th value of an input, on a scale where about one value of another input lies within 0.5.
type bandWorkload struct {
	name   string
	values func(r *rand.Rand, stream int) func(i int) float64
}

var bandWorkloads = []bandWorkload{
	// Bell curves, each half a standard deviation above the one before.
	{"steady", func(r *rand.Rand, stream int) func(int) float64 {
		return func(int) float64 { return 20_000 * (r.NormFloat64() + float64(stream)/2) }
	}},
	// Frequent values that lie anywhere.
	{"skewed", func(r *rand.Rand, _ int) func(int) float64 {
		keys := zipf.NewScattered(2*bandRecords, 0.35, r.Uint64())
		return func(int) float64 { return float64(keys.Next()) + r.Float64() }
	}},
	// One bell curve, which moves by 50 standard deviations.
	{"drifting", func(r *rand.Rand, _ int) func(int) float64 {
		return func(i int) float64 { return float64(i) + 2000*r.NormFloat64() }
	}},
}

// arrivals takes the inputs in turn. Values are whole numbers of 1/scale.
func (w bandWorkload) arrivals(seed uint64, inputs int, scale float64) []arrival {
	r := rand.New(rand.NewPCG(seed, 3))
	arrivals := make([]arrival, inputs*bandRecords)
	for stream := range inputs {
		values := w.values(r, stream)
		for i := range bandRecords {
			at := inputTime / bandRecords * time.Duration(i)
			arrivals[i*inputs+stream] = arrival{at, stream, int64(math.Floor(values(i) * scale))}
		}
	}
	return arrivals
}

// A bandTrial is a workload under one plan.
type bandTrial struct {
	bandWorkload
	inputs   int
	distance int64 // in hundredths; at 0 values are whole
	plan     []Condition
}

// BenchmarkResultsOnArrival is the experiment of DINER and MINER. Each iteration has a seed of its own.
// Nothing is merged, so a final result counts only if no step of it needed the disk, whatever the plan's shape.
func BenchmarkResultsOnArrival(b *testing.B) {
	for _, w := range bandWorkloads {
		for _, inputs := range []int{2, 4} {
			for _, distance := range []int64{50, 0} {
				b.Run(fmt.Sprintf("%s/inputs=%d/distance=%v", w.name, inputs, float64(distance)/100), func(b *testing.B) {
					t := bandTrial{w, inputs, distance, chainPlan(inputs, fmt.Sprint(distance))}
					b.Run("enrichd", func(b *testing.B) { t.measure(b, func(*Join) {}) })
					b.Run("regions", func(b *testing.B) { t.measure(b, func(j *Join) { j.victims = dinerVictims }) })
					b.Run("oldest-first", func(b *testing.B) { t.measure(b, func(j *Join) { j.victims = oldestVictims }) })
					if distance > 0 {
						return
					}
					t.plan = chainPlan(inputs, "")
					for _, f := range flushings {
						b.Run(f.name, func(b *testing.B) { t.measure(b, func(j *Join) { j.score = f.score }) })
					}
				})
			}
		}
	}
}

func (t bandTrial) measure(b *testing.B, choose func(*Join)) {
	shares := map[int64]float64{5: 0, 10: 0, 20: 0} // by percent of memory
	for seed := uint64(0); b.Loop(); seed++ {
		arrivals := t.arrivals(seed, t.inputs, float64(max(1, 2*t.distance)))
		bytes := inputBytes(b, t.plan, arrivals)
		all := chainResults(arrivals, t.inputs, t.distance)
		for percent := range shares {
			s := newSimulation(b, t.plan, bytes*percent/100)
			choose(s.Join)
			s.play(arrivals, false)
			shares[percent] += 100 * float64(s.results) / float64(all)
			s.must(s.Close())
		}
	}
	b.ReportMetric(0, "ns/op")
	for percent, share := range shares {
		b.ReportMetric(share/float64(b.N), fmt.Sprintf("%%-at-%02d%%", percent))
	}
}
