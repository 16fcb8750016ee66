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
	bytes   int         // of the store and open, as counted in the Join
	open    []openTuple // a heap of those in memory, that a left join may have to emit
	probing bool        // an arrival is reading the store, so it must not be flushed

	runs       []*run     // oldest first
	onDisk     []span     // by input: all that the runs' tuples span
	firstEnd   []Time     // by input: the least end of a run's span
	diskTuples [2]float64 // dskSize, for input 0 and for the others

	// Arrivals up to joined need no merge, or have had it. pending is the least base time that
	// a result of later arrivals can have, beside those that a merge has already taken on.
	joined   stamp
	pending  Time
	merge    *merge // in progress
	mergedAt time.Time

	stats groupStats
}

func newGroup(op *operator, index int) *group {
	g := &group{op: op, index: index, pending: never, onDisk: make([]span, len(op.inputs)), firstEnd: make([]Time, len(op.inputs))}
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
	missed := false
	for i := 0; i < len(g.onDisk) && joinable && len(g.runs) > 0; i++ {
		_, meets := s.meet(g.onDisk[i])
		missed = missed || meets && i != input
	}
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

func (g *group) recount() {
	bytes := cap(g.open) * openTupleBytes
	for input := range g.op.inputs {
		_, inputBytes := g.store.size(input)
		bytes += inputBytes
	}
	g.op.join.resident += int64(bytes - g.bytes)
	g.bytes = bytes
}

// advance returns the base time before which the group has no more results, as far as it is up to the disk.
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
	for i := 0; g.op.left && i < len(g.runs); i++ {
		first = min(first, g.runs[i].firstUnmatched)
	}
	return first
}

// due reports whether the disk holds results: of tuples that missed each other, or unmatched ones whose window has closed.
func (g *group) due() bool {
	return g.unmerged() != never || g.op.left && g.firstUnmatchedOnDisk() < g.limit(0)
}

// An openTuple waits for its window to close. One that finds a match stays in the heap until then.
type openTuple struct {
	time Time
	body string
	mark *mark
}

const openTupleBytes = 32

func earlier(a, b *openTuple) bool { return a.time < b.time }
