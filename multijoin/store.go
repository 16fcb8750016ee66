package multijoin

import (
	"math/bits"
	"slices"

	"github.com/enrichd/enrichd/internal/spill"
)

// A stamp orders an operator's arrivals and departures.
type stamp = uint64

// A tuple is one as it is handled outside its store.
type tuple struct {
	spill.Tuple
	mark *mark // in the store; nil for one from disk
}

func (t *tuple) time() Time { return Time(t.Time) }

// A mark is what changes about a tuple in memory.
type mark struct {
	unmatched bool // a left join has yet to find it a match or emit it
	gone      bool // it has been flushed
}

// A store is the part of a group that is in memory. Bodies that it hands out never change.
type store interface {
	// insert copies a tuple. Its keys are by the input's ends.
	insert(input int, t *spill.Tuple, keys []key) tuple
	// probe appends the tuples of an end that may be within reach of a key, and have a time from lo to hi.
	probe(e *end, k key, lo, hi Time, found []tuple) []tuple
	// expire drops an input's tuples from before a time, but may keep some that arrived after one that stays.
	expire(input int, before Time)
	// since returns an end's tuples that arrived after a stamp, in any order.
	since(e *end, arrival stamp) []tuple
	// evict removes at least so many bytes, or all, and returns those tuples by end.
	evict(bytes int) [][]tuple
	// size returns an input's tuples and the bytes they take.
	size(input int) (tuples, bytes int)
}

func compareKeys(a, b key) int {
	switch {
	case a.Less(b):
		return -1
	case b.Less(a):
		return 1
	}
	return 0
}

// sortTuples sorts by key. Hashes are spread evenly, so dealing them into buckets leaves little to compare.
func sortTuples(tuples []tuple) []tuple {
	compare := func(a, b tuple) int { return compareKeys(a.Key, b.Key) }
	if len(tuples) < 64 {
		slices.SortFunc(tuples, compare)
		return tuples
	}
	lo, hi := tuples[0].Key.Hash, tuples[0].Key.Hash
	for i := range tuples {
		lo, hi = min(lo, tuples[i].Key.Hash), max(hi, tuples[i].Key.Hash)
	}
	shift := max(0, bits.Len64(hi-lo)-bits.Len(uint(len(tuples))))
	starts := make([]int32, (hi-lo)>>shift+2)
	for i := range tuples {
		starts[(tuples[i].Key.Hash-lo)>>shift+1]++
	}
	for i := 1; i < len(starts); i++ {
		starts[i] += starts[i-1]
	}
	sorted := make([]tuple, len(tuples))
	for i := range tuples {
		next := &starts[(tuples[i].Key.Hash-lo)>>shift]
		sorted[*next] = tuples[i]
		*next++
	}
	var start int32
	for _, end := range starts {
		if end-start > 1 {
			slices.SortFunc(sorted[start:end], compare)
		}
		start = end
	}
	return sorted
}
