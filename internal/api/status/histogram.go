package status

import (
	"math"
	"slices"
)

// Bounds are the upper bounds of a Histogram's buckets in seconds. One more bucket holds all that is longer.
var Bounds = [...]float64{
	.001, .002, .003, .005, .0075,
	.01, .015, .02, .03, .05, .075,
	.1, .15, .2, .3, .5, .75,
	1, 1.5, 2, 3, 5, 10, 30, 60, 300, 1800, 7200, 86400,
}

// A Histogram counts durations. Unlike Prometheus's own, it takes one sample for many records.
type Histogram struct {
	Counts [len(Bounds) + 1]uint64 // not cumulative
	Sum    float64
}

// Add counts a duration n times.
func (h *Histogram) Add(seconds float64, n int) {
	i, _ := slices.BinarySearch(Bounds[:], seconds)
	h.Counts[i] += uint64(n)
	h.Sum += seconds * float64(n)
}

// Since returns what has been added after an earlier copy.
func (h *Histogram) Since(earlier *Histogram) Histogram {
	d := Histogram{Sum: h.Sum - earlier.Sum}
	for i := range d.Counts {
		d.Counts[i] = h.Counts[i] - earlier.Counts[i]
	}
	return d
}

// Count returns the number of durations.
func (h *Histogram) Count() (n uint64) {
	for _, count := range h.Counts {
		n += count
	}
	return n
}

// Quantile interpolates within a bucket. It is 0 for an empty histogram.
func (h *Histogram) Quantile(q float64) float64 {
	rank := q * float64(h.Count())
	low := 0.0
	for i, high := range Bounds {
		count := float64(h.Counts[i])
		if rank <= count {
			return low + (high-low)*rank/math.Max(count, 1)
		}
		rank -= count
		low = high
	}
	return low
}
