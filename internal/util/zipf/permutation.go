package zipf

import "math/bits"

// A permutation shuffles the numbers below n without a table. It mixes the bits of the next power of
// two by steps that can each be undone, and repeats until the result is below n: fewer than two
// times on average.
type permutation struct {
	n, mask uint64
	shift   int
}

func newPermutation(n uint64) *permutation {
	width := bits.Len64(n - 1)
	return &permutation{n: n, mask: 1<<width - 1, shift: width/2 + 1}
}

func (p *permutation) at(i uint64) uint64 {
	for {
		for _, odd := range [...]uint64{0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb} {
			i = (i + 1) * odd & p.mask
			i ^= i >> p.shift
		}
		if i < p.n {
			return i
		}
	}
}
