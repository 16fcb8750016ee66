package costmodel

import (
	"math"
	"sort"
)

// Gaps between two uses of a key are counted in tuples, in buckets that grow by √2 up to horizon.
const (
	buckets = 45
	horizon = 1 << ((buckets - 1) / 2)
)

// edges[i] is the greatest gap in bucket i.
var edges = func() (e [buckets]float64) {
	for i := range e {
		e[i] = math.Pow(2, float64(i)/2)
	}
	return e
}()

// Reuse says how soon the keys of a stream come again. A miss-ratio curve follows from it: a cache forgets a key
// once so many tuples have passed that their distinct keys fill it.
type Reuse struct {
	longer   [buckets]float64 // the share of tuples whose key was last seen more than edges[i] tuples ago, or never
	distinct [buckets]float64 // the keys among edges[i] tuples: the integral of longer
}

func newReuse(longer [buckets]float64) *Reuse {
	r := &Reuse{longer: longer}
	r.distinct[0] = 1
	for i := 1; i < buckets; i++ {
		r.distinct[i] = r.distinct[i-1] + (edges[i]-edges[i-1])*(longer[i-1]+longer[i])/2
	}
	return r
}

// locate returns the bucket that ends at or after a gap, and how far into it the gap lies.
func locate(gap float64) (i int, part float64) {
	i = min(max(1, sort.SearchFloat64s(edges[:], gap)), buckets-1)
	return i, (gap - edges[i-1]) / (edges[i] - edges[i-1])
}

// longerThan returns the share of tuples whose key was last seen more than gap tuples ago, or never.
func (r *Reuse) longerThan(gap float64) float64 {
	if gap < 1 {
		return 1
	}
	i, part := locate(gap)
	return r.longer[i-1] + min(1, part)*(r.longer[i]-r.longer[i-1])
}

// keysAmong returns how many distinct keys some consecutive tuples have.
func (r *Reuse) keysAmong(tuples float64) float64 {
	if tuples < 1 {
		return tuples
	}
	i, part := locate(tuples)
	return r.distinct[i-1] + part*(r.distinct[i]-r.distinct[i-1])
}

// tuplesFor is the inverse of keysAmong, up to the horizon.
func (r *Reuse) tuplesFor(keys float64) float64 {
	i := sort.SearchFloat64s(r.distinct[:], keys)
	switch i {
	case 0:
		return keys
	case buckets:
		return horizon
	}
	return edges[i-1] + (edges[i]-edges[i-1])*(keys-r.distinct[i-1])/(r.distinct[i]-r.distinct[i-1])
}

// remembers returns for how many tuples an H_R of so many keys remembers a key. H_R admits by frequency, and so
// does as well as a larger LRU cache: up to half as large again on skewed keys, where half of H_R would give all
// its hits, and no larger on uniform keys.
func (r *Reuse) remembers(keys float64) float64 {
	hits := func(keys float64) float64 { return 1 - r.longerThan(r.tuplesFor(keys)) }
	skew := hits(keys/2) / max(hits(keys), 1e-9)
	return r.tuplesFor(keys * (0.5 + max(0.5, skew)))
}

// missed returns the distinct keys among some tuples that a cache which remembers for so many tuples does not hold.
func (r *Reuse) missed(tuples, remembers float64) float64 {
	return min(tuples, remembers)*r.longerThan(remembers) + max(0, r.keysAmong(tuples)-r.keysAmong(remembers))
}

// tuplesToMiss is the inverse of missed.
func (r *Reuse) tuplesToMiss(keys, remembers float64) float64 {
	ratio := r.longerThan(remembers)
	if keys <= remembers*ratio {
		return keys / ratio
	}
	return r.tuplesFor(keys - remembers*ratio + r.keysAmong(remembers))
}
