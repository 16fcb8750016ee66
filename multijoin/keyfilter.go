package multijoin

import "math/bits"

// A keyFilter is a Bloom filter of a run's hashes, in which each sets five bits of one word. The zero value lets
// every hash pass.
//
// Words are in the order of the hashes. So a sorted run fills them one after another, and a filter is halved by
// merging neighbours, without its keys.
type keyFilter struct {
	words      []uint64
	bitsPerKey int
}

// At these sizes about 1 absent hash in 230 passes, and 1 in 5.
const mostBitsPerKey, leastBitsPerKey = 16, 4

// newKeyFilter returns the most precise filter for so many keys that takes about mostBytes at most.
func newKeyFilter(keys int, mostBytes int64) keyFilter {
	for size := mostBitsPerKey; size >= leastBitsPerKey; size /= 2 {
		const multiple = mostBitsPerKey / leastBitsPerKey // so that it can be halved
		words := (keys*size/64/multiple + 1) * multiple
		if int64(8*words) <= mostBytes {
			return keyFilter{words: make([]uint64, words), bitsPerKey: size}
		}
	}
	return keyFilter{}
}

func (f *keyFilter) bytes() int64 { return int64(8 * len(f.words)) }

// place returns a hash's word and its bits there. The hash is mixed first, or this filter would let the same absent
// hashes pass as that of an index page does.
func (f *keyFilter) place(hash uint64) (word *uint64, mask uint64) {
	index, _ := bits.Mul64(hash, uint64(len(f.words)))
	h := hash * 0x9E3779B97F4A7C15
	return &f.words[index], 1<<(h>>58) | 1<<(h>>52&63) | 1<<(h>>46&63) | 1<<(h>>40&63) | 1<<(h>>34&63)
}

func (f *keyFilter) add(hash uint64) {
	if f.words != nil {
		word, mask := f.place(hash)
		*word |= mask
	}
}

// appendPassing appends the probes whose hashes the run may have.
func (f *keyFilter) appendPassing(dst, probes []probe) []probe {
	if f.words == nil {
		return append(dst, probes...)
	}
	for _, p := range probes {
		if word, mask := f.place(p.hash); *word&mask == mask {
			dst = append(dst, p)
		}
	}
	return dst
}

// halve gives up half of the memory, or all once the filter would be of little use.
func (f *keyFilter) halve() {
	if f.bitsPerKey <= leastBitsPerKey {
		*f = keyFilter{}
		return
	}
	half := make([]uint64, len(f.words)/2)
	for i := range half {
		half[i] = f.words[2*i] | f.words[2*i+1]
	}
	*f = keyFilter{words: half, bitsPerKey: f.bitsPerKey / 2}
}
