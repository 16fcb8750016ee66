package multijoin

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/enrichd/enrichd/internal/util/zipf"
)

const earlyInputs, earlyRecords, paperKeys = 4, 300_000, 600_000

// An earlyWorkload draws each input's keys.
type earlyWorkload struct {
	name   string
	target int64
	keys   func(seed uint64) func() int64
}

var earlyWorkloads = []earlyWorkload{
	// These keys give 600 k x (1/2)^4 = 37.5 k results, so a third of them stands for the paper's first 100 k.
	{"uniform-600k", 12_500, func(seed uint64) func() int64 { return zipf.New(paperKeys, 0, seed).Next }},
	{"uniform-300k", 100_000, func(seed uint64) func() int64 { return zipf.New(paperKeys/2, 0, seed).Next }},
	{"zipf-600k", 100_000, func(seed uint64) func() int64 { return zipf.New(paperKeys, 0.3, seed).Next }},
	{"buckets-600k", 100_000, bucketKeys},
}

// bucketKeys follows the paper's remark that inputs overlap in only some buckets. Of 16 ranges
// of the hash, all inputs have the first four, and each has four more that are drawn at random.
func bucketKeys(seed uint64) func() int64 {
	r := rand.New(rand.NewPCG(seed, 1))
	has := [16]bool{true, true, true, true}
	for _, bucket := range r.Perm(12)[:4] {
		has[4+bucket] = true
	}
	return func() int64 {
		for {
			if k := r.Int64N(paperKeys); has[xxhash.Sum64String(strconv.FormatInt(k, 10))>>60] {
				return k
			}
		}
	}
}

func (w earlyWorkload) arrivals(seed uint64) (arrivals []arrival) {
	r := rand.New(rand.NewPCG(seed, 2))
	for stream := range earlyInputs {
		keys := w.keys(r.Uint64())
		for _, at := range paretoBursts(r, earlyRecords) {
			arrivals = append(arrivals, arrival{at, stream, keys()})
		}
	}
	return byTime(arrivals)
}

// BenchmarkEarlyResults is the experiment of Levandoski, Khalefa and Mokbel. Each iteration has a seed of its own.
// It reports the simulated seconds to the target, and for merging only at the end, the share of results before that.
func BenchmarkEarlyResults(b *testing.B) {
	plan := chainPlan(earlyInputs, "")
	for _, w := range earlyWorkloads {
		b.Run(w.name, func(b *testing.B) {
			memory := inputBytes(b, plan, w.arrivals(0)) / 10
			b.Run("in-memory", func(b *testing.B) { w.measure(b, 1<<40, adaptiveGlobal, true) })
			for _, f := range flushings {
				b.Run(f.name+"/manager", func(b *testing.B) { w.measure(b, memory, f.score, true) })
				b.Run(f.name+"/at-end", func(b *testing.B) { w.measure(b, memory, f.score, false) })
			}
		})
	}
}

func (w earlyWorkload) measure(b *testing.B, memory int64, score func(groupView) float64, managed bool) {
	var seconds, share, results float64
	for seed := uint64(0); b.Loop(); seed++ {
		arrivals := w.arrivals(seed)
		s := newSimulation(b, chainPlan(earlyInputs, ""), memory)
		s.score = score
		s.target = w.target
		s.play(arrivals, managed)
		all := chainResults(arrivals, earlyInputs, 0)
		share += 100 * float64(s.results) / float64(all)
		results += float64(all)
		if s.results < s.target {
			s.must(s.Settle())
			if s.results != all || all < s.target {
				b.Fatalf("%d results of %d, and the target is %d", s.results, all, s.target)
			}
		}
		seconds += s.reachedAt.Seconds()
		s.must(s.Close())
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(seconds/float64(b.N), "s-to-target")
	b.ReportMetric(results/float64(b.N), "results")
	if !managed {
		b.ReportMetric(share/float64(b.N), "%-on-arrival")
	}
}
