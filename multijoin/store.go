package multijoin

import (
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A stamp orders an operator's arrivals and departures.
type stamp = uint64

// A tuple is a record, or a combination of records, in the form in which it is handled outside its store.
type tuple struct {
	spill.Tuple
	mark *mark // in the store; nil for one from disk
}

func (t *tuple) time() Time { return Time(t.Time) }

// A mark is what changes about a tuple in memory.
type mark struct {
	unmatched bool // a left join has yet to find it a match or emit it
	flushed   bool // it has left the store, so the writer may be reading it and it must not change
}

// A store is the part of a group that is in memory. Bodies that it hands out never change.
type store interface {
	// insert copies a tuple, whose keys are by the input's ends. It returns the copy, and whether size has more
	// bytes to report.
	insert(input int, t *spill.Tuple, keys []key) (body string, m *mark, grown bool)
	// probe appends the tuples of an end that may be within reach of a key, and have a time from lo to hi.
	probe(e *end, k key, lo, hi Time, found []tuple) []tuple
	// expire drops an input's tuples from before a time, but may keep some that arrived after one that stays.
	expire(input int, before Time)
	// since returns an end's tuples that arrived after a stamp.
	since(e *end, arrival stamp) tuples
	// evict removes at least so many bytes, or all. It notes those tuples in a run, marks any unmatched ones as
	// flushed, and returns them by end.
	evict(bytes int, to *run) []tuples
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

// tuples are a snapshot of some of a store's tuples. What happens to the store later does not change them.
type tuples interface {
	count() int
	// inKeyOrder returns a function that loads the next tuple, while there is one.
	inKeyOrder(*sorter) func(*tuple) bool
}

type tupleList []tuple

func (l tupleList) count() int { return len(l) }

func (l tupleList) inKeyOrder(*sorter) func(*tuple) bool {
	slices.SortFunc(l, func(a, b tuple) int { return compareKeys(a.Key, b.Key) })
	return func(t *tuple) bool {
		if len(l) == 0 {
			return false
		}
		*t = l[0]
		l = l[1:]
		return true
	}
}
