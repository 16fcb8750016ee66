package multijoin

import (
	"cmp"
	"math/bits"
	"slices"
	"unsafe"
)

// A sorter holds the buffers in which a log is sorted by hash. It serves one log at a time.
type sorter struct {
	unsorted, sorted []hashAt
	starts           []int32 // by bucket
}

type hashAt struct {
	hash uint64
	at   position
}

// sortBytes is what a sorter takes for each tuple.
const sortBytes = 2*int64(unsafe.Sizeof(hashAt{})) + 8

// sort is a bucket sort. Hashes are spread evenly, so with a bucket for about each one there is little to compare.
func (s *sorter) sort() []hashAt {
	const smallBucket, maxKept = 16, 1 << 14
	n := len(s.unsorted)
	if n == 0 {
		return nil
	}
	ends, fullest := s.distribute()
	sorted := s.sorted
	if n > maxKept { // buffers that are kept count towards no budget, so they must be small
		*s = sorter{}
	}
	// Insertion sort is quickest for small buckets, but would take quadratic time for a hot key's.
	if fullest > smallBucket {
		var start int32
		for _, end := range ends {
			if end-start > smallBucket {
				slices.SortFunc(sorted[start:end], func(a, b hashAt) int { return cmp.Compare(a.hash, b.hash) })
			}
			start = end
		}
	}
	for i := 1; i < len(sorted); i++ {
		for k := i; k > 0 && sorted[k].hash < sorted[k-1].hash; k-- {
			sorted[k], sorted[k-1] = sorted[k-1], sorted[k]
		}
	}
	return sorted
}

// distribute copies unsorted to sorted, bucket by bucket. It returns where each bucket ends, and the largest's size.
func (s *sorter) distribute() (ends []int32, fullest int32) {
	n := len(s.unsorted)
	lo := s.unsorted[0].hash
	hi := s.unsorted[0].hash
	for _, h := range s.unsorted {
		lo = min(lo, h.hash)
		hi = max(hi, h.hash)
	}
	shift := max(0, bits.Len64(hi-lo)-bits.Len(uint(n)))
	buckets := (hi-lo)>>shift + 1
	s.starts = append(s.starts[:0], make([]int32, buckets+1)...)
	s.sorted = slices.Grow(s.sorted[:0], n)[:n]
	starts := s.starts
	sorted := s.sorted
	for _, h := range s.unsorted {
		starts[(h.hash-lo)>>shift+1]++
	}
	for i := 1; i < len(starts); i++ {
		fullest = max(fullest, starts[i])
		starts[i] += starts[i-1]
	}
	for _, h := range s.unsorted {
		next := &starts[(h.hash-lo)>>shift]
		sorted[*next] = h
		*next++
	}
	return starts, fullest // filling a bucket has moved its start to its end
}
