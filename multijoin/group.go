package multijoin

import (
	"time"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// never is a time that nothing reaches.
const never = 2 * MaxTime

// A group is a partition group: all tuples of an operator, in memory and on disk, whose keys hash alike.
type group struct {
	op      *operator
	index   int
	store   store
	bytes   int         // of store and open, as counted in Join.resident
	open    []openTuple // a heap of the tuples in memory that a left join may have to emit as unmatched
	probing bool        // an arrival is reading the store, so it must not be flushed

	runs       []*run     // oldest first
	onDisk     []span     // by input: all that the runs' tuples span
	firstEnd   []Time     // by input: the least end of a run's span
	diskTuples [2]float64 // dskSize, for input 0 and for the others

	// Arrivals up to this stamp need no merge, or have had it.
	joined stamp
	// pending is the least base time of a result that later arrivals have missed, or never if they have missed none.
	// It leaves out the arrivals that the merge in progress covers.
	pending  Time
	merge    *merge // in progress
	mergedAt time.Time

	stats groupStats
}

func newGroup(op *operator, index int) *group {
	g := &group{
		op:       op,
		index:    index,
		pending:  never,
		onDisk:   make([]span, len(op.inputs)),
		firstEnd: make([]Time, len(op.inputs)),
	}
	g.sumRuns()
	if op.banded {
		g.store = newBandStore(op)
	} else {
		g.store = &op.hashed[index]
	}
	return g
}

// unmerged returns the least base time of a result that only a merge can produce.
func (g *group) unmerged() Time {
	if g.merge != nil {
		return min(g.pending, g.merge.pending)
	}
	return g.pending
}

// limit returns the base time before which no other input has a tuple yet to come, and no tuple is yet to be merged.
func (g *group) limit(input int) Time {
	limit := g.unmerged()
	for i, in := range g.op.inputs {
		if i != input {
			limit = min(limit, in.frontier)
		}
	}
	return limit
}

// admit stores a tuple that has been joined with those in memory, if anything can still come of it.
func (g *group) admit(input int, t *spill.Tuple, keys []key, joinable, unmatched bool) {
	s := g.op.inputs[input].span(Time(t.Time))
	missed := joinable && len(g.runs) > 0 && g.mayMatchOnDisk(input, s)
	if missed {
		g.pending = min(g.pending, s.lo)
	} else if g.unmerged() == never {
		g.joined = t.Stamp
	}
	g.stats.arrived(input, t, missed, g.op.join.now)
	if s.hi < g.limit(input) && !unmatched {
		return
	}
	body, mark, grown := g.store.insert(input, t, keys)
	if unmatched {
		mark.unmatched = true
		g.open = heapPush(g.open, openTuple{Time(t.Time), body, mark}, earlier)
	}
	if grown || unmatched {
		g.recount()
	}
}

// mayMatchOnDisk reports whether a span of one input meets that of another input's tuples on disk.
func (g *group) mayMatchOnDisk(input int, s span) bool {
	for other, onDisk := range g.onDisk {
		if other != input && s.meets(onDisk) {
			return true
		}
	}
	return false
}

// recount brings the group's bytes, and its part of the Join's, up to date.
func (g *group) recount() {
	bytes := cap(g.open) * openTupleBytes
	for input := range g.op.inputs {
		_, inputBytes := g.store.size(input)
		bytes += inputBytes
	}
	g.op.join.resident += int64(bytes - g.bytes)
	g.bytes = bytes
}

// advance emits the unmatched tuples in memory whose windows have closed, and drops what has expired.
// It returns the least base time of a result that is left on disk.
func (g *group) advance() (horizon Time) {
	for len(g.open) > 0 && g.open[0].time < g.limit(0) && g.op.join.err == nil {
		t := g.open[0]
		g.open = heapPop(g.open, earlier)
		if t.mark.unmatched {
			t.mark.unmatched = false
			g.op.produceUnmatched(g, t.time, t.body)
		}
	}
	if g.bytes > 0 {
		for i, in := range g.op.inputs {
			g.store.expire(i, g.limit(i)-in.before)
		}
		g.recount()
	}
	if g.merge == nil {
		g.dropExpiredRuns()
	}
	return min(g.unmerged(), g.firstUnmatchedOnDisk())
}

func (g *group) firstUnmatchedOnDisk() Time {
	first := never
	if g.op.left {
		for _, r := range g.runs {
			first = min(first, r.firstUnmatched)
		}
	}
	return first
}

// due reports whether the disk holds results: of tuples that missed each other, or unmatched ones whose window has
// closed.
func (g *group) due() bool {
	return g.unmerged() != never || g.op.left && g.firstUnmatchedOnDisk() < g.limit(0)
}

// An openTuple is a left join's tuple that had no match on arrival, and whose window is still open.
// One that finds a match later stays in the heap until its window closes, and is then skipped.
type openTuple struct {
	time Time
	body string
	mark *mark
}

const openTupleBytes = 32

func earlier(a, b *openTuple) bool { return a.time < b.time }
