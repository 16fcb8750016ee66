package costmodel

import (
	"maps"
	"math"
	"slices"
)

// A Sampler learns a stream's Reuse and Spread in fixed memory. As SHARDS does, it follows just the keys whose hash
// is below a threshold, and lowers that as keys accumulate. Old observations fade. One goroutine uses it at a time.
type Sampler struct {
	threshold uint64
	mostKeys  int
	lastSeen  map[uint64]int64
	clock     int64 // tuples
	fadedAt   int64

	gaps   [buckets + 1]float64 // tuples by gap, scaled up to the whole stream; the last is beyond the horizon
	tuples float64              // up to fadedAt, faded alike

	positions []float64 // a ring, of keys that came after a long gap
	next      int
}

// The weight of past observations halves with every fadeEvery tuples.
const (
	fadeEvery     = 1 << 20
	mostPositions = 1024
	longGap       = 1 << 14
)

// SamplerKeyBytes is about what a Sampler spends on each key that it follows.
const SamplerKeyBytes = 40

// NewSampler returns a Sampler that follows at most so many keys. A few thousand are enough.
func NewSampler(keys int) *Sampler {
	return &Sampler{threshold: math.MaxUint64, mostKeys: max(keys, 64), lastSeen: map[uint64]int64{}}
}

// Count counts a tuple, given a good hash of its key, and reports whether it is to be passed to Observe too.
func (s *Sampler) Count(hash uint64) bool {
	s.clock++
	return hash <= s.threshold
}

// Observe notes a key. Its position is its place in the table's key order, from 0 to 1, or NaN if that is unknown.
func (s *Sampler) Observe(hash uint64, position float64) {
	gap := float64(s.clock) // a key that is new has been absent for at least so long
	last, seen := s.lastSeen[hash]
	if seen {
		gap = float64(s.clock - last)
	}
	s.lastSeen[hash] = s.clock
	bucket, _ := slices.BinarySearch(edges[:], gap)
	s.gaps[bucket] += math.MaxUint64 / float64(s.threshold)
	likelyMiss := gap > longGap || !seen
	if likelyMiss && !math.IsNaN(position) {
		if len(s.positions) < mostPositions {
			s.positions = append(s.positions, 0)
		}
		s.positions[s.next] = position
		s.next = (s.next + 1) % mostPositions
	}
	if passed := float64(s.clock - s.fadedAt); passed >= fadeEvery/4 {
		fade := math.Exp2(-passed / fadeEvery)
		for i := range s.gaps {
			s.gaps[i] *= fade
		}
		s.tuples = (s.tuples + passed) * fade
		s.fadedAt = s.clock
	}
	if len(s.lastSeen) > s.mostKeys {
		s.thin()
	}
}

// thin forgets keys beyond the horizon, and follows fewer if that is not enough.
func (s *Sampler) thin() {
	for {
		maps.DeleteFunc(s.lastSeen, func(hash uint64, last int64) bool {
			return hash > s.threshold || s.clock-last > horizon
		})
		if len(s.lastSeen) <= s.mostKeys*7/8 {
			return
		}
		s.threshold -= s.threshold / 4
	}
}

// Reuse returns what has been learned, or nil if too few tuples have passed.
//
// Shares are taken of all tuples, not of the sampled ones: whether the few hottest keys happen to be
// in the sample then changes only the shortest gaps, which no cache misses. Only the tuples that came after a
// gap's length can tell whether their key's gap is longer. Where too few have, the curve goes on falling as it last
// did. Otherwise a young stream would seem to have no use for a cache larger than the keys that it has shown.
func (s *Sampler) Reuse() *Reuse {
	const enough = 2000
	if s.clock < enough {
		return nil
	}
	var longer [buckets]float64
	count := 0.0
	tuples := s.tuples + float64(s.clock-s.fadedAt)
	weightSince := func(tuple float64) float64 { return 1 - math.Exp2((tuple-float64(s.clock))/fadeEvery) }
	known, _ := slices.BinarySearch(edges[:], float64(s.clock)/2)
	for i := buckets - 1; i >= 0; i-- {
		count += s.gaps[i+1]
		if i < known {
			longer[i] = min(1, count/(tuples*weightSince(edges[i])/weightSince(0)))
		}
	}
	const trend = 4 // buckets
	for i := 1; i < buckets; i++ {
		if i >= known {
			longer[i] = longer[i-1] * math.Pow(longer[known-1]/max(longer[known-1-trend], 1e-9), 1.0/trend)
		}
		longer[i] = min(longer[i], longer[i-1])
	}
	return newReuse(longer)
}

// Spread returns a value for Lookup.Spread, which is nil if too little is known.
func (s *Sampler) Spread() []float64 {
	const parts = 16
	if len(s.positions) < 8*parts {
		return nil
	}
	sorted := slices.Sorted(slices.Values(s.positions))
	spread := make([]float64, parts)
	for i := range spread {
		spread[i] = sorted[(i+1)*(len(sorted)-1)/parts] - sorted[i*(len(sorted)-1)/parts]
	}
	return spread
}
