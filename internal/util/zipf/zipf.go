// Package zipf draws seeded keys from a Zipf distribution, in constant time and memory.
//
// math/rand's Zipf needs an exponent above 1, while sales data and the join papers have 1 or less.
// A table of cumulative weights would take 160 MB and a run of cache misses a draw for 20 million
// keys. So this is rejection-inversion, after Hörmann and Derflinger: invert the integral of the
// continuous density x^-s, round to a rank k, and accept if the point lies in the last k^-s of the
// area that rounds to k. The density is convex, so that area is large enough, and only just.
package zipf

import (
	"fmt"
	"math"
	"math/rand/v2"
)

// A Generator draws keys from 1 to n. It is not safe for concurrent use.
type Generator struct {
	random    *rand.Rand
	n         int64
	exponent  float64
	low, high float64 // the range of the integral that points are drawn from
	squeeze   float64 // a point at most this far below its rank is accepted without the exact test
	scatter   *permutation
}

// New returns a generator that draws key k with a probability proportional to k^-exponent, so an
// exponent of 0 is uniform. Equal arguments give equal keys. It panics unless n is at least 1 and
// the exponent is finite and at least 0.
func New(n int64, exponent float64, seed uint64) *Generator {
	finite := !math.IsNaN(exponent) && !math.IsInf(exponent, 0)
	if n < 1 || exponent < 0 || !finite {
		panic(fmt.Sprintf("zipf: no distribution over %d keys with exponent %v", n, exponent))
	}
	g := &Generator{random: rand.New(rand.NewPCG(seed, 0)), n: n, exponent: exponent}
	g.low = g.integral(1.5) - 1
	g.high = g.integral(float64(n) + 0.5)
	g.squeeze = 2 - g.inverse(g.integral(2.5)-g.weight(2))
	return g
}

// NewScattered is New with the frequent keys spread over 1 to n, as in a table that is not sorted by
// popularity. Which keys are frequent depends only on n, so streams with different seeds agree on it.
func NewScattered(n int64, exponent float64, seed uint64) *Generator {
	g := New(n, exponent, seed)
	g.scatter = newPermutation(uint64(n))
	return g
}

// Next draws a key.
func (g *Generator) Next() int64 { return g.Key(g.rank()) }

// Key returns the key of a rank, from 1, the most frequent, to n.
func (g *Generator) Key(rank int64) int64 {
	if g.scatter == nil {
		return rank
	}
	return int64(g.scatter.at(uint64(rank-1))) + 1
}

func (g *Generator) rank() int64 {
	if g.exponent == 0 {
		return g.random.Int64N(g.n) + 1
	}
	for {
		area := g.low + g.random.Float64()*(g.high-g.low)
		x := g.inverse(area)
		k := min(max(math.Round(x), 1), float64(g.n))
		if k-x <= g.squeeze || area >= g.integral(k+0.5)-g.weight(k) {
			return int64(k)
		}
	}
}

func (g *Generator) weight(k float64) float64 { return math.Pow(k, -g.exponent) }

// integral is that of the density from 1 to x. Expm1 keeps it exact for an exponent near 1.
func (g *Generator) integral(x float64) float64 {
	if q := 1 - g.exponent; q != 0 {
		return math.Expm1(q*math.Log(x)) / q
	}
	return math.Log(x)
}

// inverse undoes integral.
func (g *Generator) inverse(area float64) float64 {
	if q := 1 - g.exponent; q != 0 {
		return math.Exp(math.Log1p(max(q*area, -1)) / q)
	}
	return math.Exp(area)
}
