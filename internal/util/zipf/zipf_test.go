package zipf

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"testing"
)

func draw(g *Generator, count int) []int64 {
	keys := make([]int64, count)
	for i := range keys {
		keys[i] = g.Next()
	}
	return keys
}

func TestFrequenciesFollowTheLaw(t *testing.T) {
	const draws = 200_000
	// The first ranks are counted singly, and the others by powers of two.
	bucket := func(k int64) int64 { return min(k, 16+int64(bits.Len64(uint64(k)))) }
	for _, n := range []int64{1, 2, 10, 100_000} {
		for _, exponent := range []float64{0, 0.01, 0.5, 1 - 1e-12, 1, 1.2, 3, 80} {
			var weights, counts [64]float64
			total := 0.0
			for k := int64(1); k <= n; k++ {
				w := math.Pow(float64(k), -exponent)
				weights[bucket(k)] += w
				total += w
			}
			for _, k := range draw(New(n, exponent, 1), draws) {
				if k < 1 || k > n {
					t.Fatalf("n %d, exponent %v: drew %d", n, exponent, k)
				}
				counts[bucket(k)]++
			}
			for b, got := range counts {
				if want := draws * weights[b] / total; math.Abs(got-want) > 5*math.Sqrt(want)+1 {
					t.Errorf("n %d, exponent %v: bucket %d has %.0f draws, want about %.0f", n, exponent, b, got, want)
				}
			}
		}
	}
}

func TestTailOfTwentyMillionKeys(t *testing.T) {
	const n, draws, eulerGamma = 20_000_000, 500_000, 0.5772157
	upperHalf := 0.0
	for _, k := range draw(New(n, 1, 1), draws) {
		if k > n/2 {
			upperHalf++
		}
	}
	if want := draws * math.Ln2 / (math.Log(n) + eulerGamma); math.Abs(upperHalf-want) > 5*math.Sqrt(want) {
		t.Errorf("%.0f draws lie in the upper half, want about %.0f", upperHalf, want)
	}
}

func TestSeedDecidesTheKeys(t *testing.T) {
	first := draw(NewScattered(1000, 1, 7), 100)
	if !slices.Equal(first, draw(NewScattered(1000, 1, 7), 100)) {
		t.Error("one seed gave two sequences")
	}
	if slices.Equal(first, draw(NewScattered(1000, 1, 8), 100)) {
		t.Error("two seeds gave one sequence")
	}
	other := NewScattered(1000, 1, 8)
	for i, rank := range draw(New(1000, 1, 7), 100) {
		if first[i] != other.Key(rank) {
			t.Fatalf("draw %d is key %d, but its rank %d has key %d", i, first[i], rank, other.Key(rank))
		}
	}
}

func TestScatteringGivesEachKeyOneRank(t *testing.T) {
	for _, n := range []int64{1, 2, 3, 255, 256, 257, 100_003} {
		g := NewScattered(n, 1, 1)
		seen := make([]bool, n)
		for rank := int64(1); rank <= n; rank++ {
			key := g.Key(rank)
			if key < 1 || key > n || seen[key-1] {
				t.Fatalf("n %d: rank %d has key %d, which is out of range or taken", n, rank, key)
			}
			seen[key-1] = true
		}
	}
}

func TestScatteringSpreadsTheFrequentKeys(t *testing.T) {
	const n, parts, each = 20_000_000, 20, 500
	g := NewScattered(n, 1, 1)
	var counts [parts]int
	for rank := int64(1); rank <= parts*each; rank++ {
		counts[(g.Key(rank)-1)*parts/n]++
	}
	if slices.Min(counts[:]) < each*0.8 || slices.Max(counts[:]) > each*1.2 {
		t.Errorf("frequent keys by part of the table: %v", counts)
	}
}

func TestImpossibleArgumentsPanic(t *testing.T) {
	for n, exponent := range []float64{1, -1, math.NaN(), math.Inf(1)} {
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("New accepted %d keys with exponent %v", n, exponent)
				}
			}()
			New(int64(n), exponent, 1)
		}()
	}
}

func BenchmarkNext(b *testing.B) {
	for _, exponent := range []float64{0, 0.5, 1} {
		b.Run(fmt.Sprint("exponent=", exponent), func(b *testing.B) {
			b.ReportAllocs()
			g := NewScattered(20_000_000, exponent, 1)
			for b.Loop() {
				g.Next()
			}
		})
	}
}
