package multijoin

import (
	"iter"
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A merge produces the results of one group that were missed because a member was on disk: it is the disk merge
// of the hash join, and DINER's and MINER's reactive phase.
//
// Each input in turn is the outer relation, and then the roles swap. The outer tuples are those that arrived after
// joined and up to horizon. They are read in key order, as many as fit in memory at a time, and each such chunk is
// joined with the inner runs one by one. DINER counts blocks in JoinedOuter and JoinedInner; those counts would shift
// as runs expire and are compacted, so the two stamps stand for them here.
//
// A merge is a coroutine. It pauses after each small step, keeping its place (CurrInner), and tuples may
// arrive and be flushed before it goes on.
type merge struct {
	*group
	joined, horizon stamp
	pending         Time           // the group's when the merge began, until the outer tuples have been joined
	fresh           []tuples       // by input: the outer tuples that were in memory
	freshRuns       []*run         // the runs that hold the other outer tuples
	outer           float64        // about how many outer tuples there are
	matchedLate     map[stamp]bool // shared with the runs that are flushed meanwhile; see run.matchedLate
	flushed         int            // bytes of the group, since the merge began

	work    int // since the last pause
	pause   func(struct{}) bool
	stopped bool // the Join has been closed during a pause
	resume  func() (struct{}, bool)
	stop    func()
}

// buffers are what merges reuse.
type buffers struct {
	chunks    []chunk // by step of a route
	sources   []source
	sorter    sorter
	files     spill.Files
	compactor spill.Writer
}

func (j *Join) chunksFor(op *operator) []chunk {
	steps := len(op.inputs) - 1
	j.chunks = append(j.chunks, make([]chunk, max(0, steps-len(j.chunks)))...)
	for i := range steps {
		j.chunks[i].bodies = make([]string, len(op.inputs))
		j.chunks[i].inner.Files = &j.files
	}
	return j.chunks[:steps]
}

// workPerStep makes a step last some tens of microseconds.
const workPerStep = 2000

func newMerge(g *group) *merge {
	m := &merge{group: g, joined: g.joined, horizon: g.op.clock, pending: g.pending, matchedLate: map[stamp]bool{}}
	if m.pending != never {
		for _, in := range g.op.inputs {
			m.fresh = append(m.fresh, g.store.since(in.ends[0], g.joined))
			m.outer += float64(m.fresh[len(m.fresh)-1].count())
		}
		m.outer += g.stats.missedOnDisk
	}
	g.merge = m
	g.pending = never
	g.stats.expected = 0
	g.stats.missed = [2]float64{}
	g.stats.missedOnDisk = 0
	m.resume, m.stop = iter.Pull(func(pause func(struct{}) bool) {
		m.pause = pause
		m.perform()
	})
	return m
}

// perform is the body of the coroutine.
func (m *merge) perform() {
	defer m.op.join.files.Close()
	if m.fresh != nil {
		m.compactAhead()
		m.freshRuns = slices.DeleteFunc(slices.Clone(m.runs), func(r *run) bool {
			return r.arrivals <= m.joined || r.departure > m.horizon
		})
	}
	for input := range m.fresh {
		m.joinOuter(input)
	}
	m.fresh = nil
	m.pending = never
	if m.keepGoing() {
		m.group.joined = m.horizon
		m.emitUnmatched()
		m.compact()
	}
}

// keepGoing pauses the merge if it has done a step's work, and then reports whether it should go on.
// Tuples may arrive and be flushed during any call of it.
func (m *merge) keepGoing() bool {
	if m.work >= m.op.join.workPerStep && !m.stopped {
		m.op.join.mergeWork += m.work
		m.work = 0
		m.stopped = !m.pause(struct{}{})
	}
	return !m.stopped && m.op.join.err == nil
}

// emitUnmatched reads the runs that hold unmatched tuples whose window has closed.
func (m *merge) emitUnmatched() {
	c := &m.op.join.chunksFor(m.op)[0].inner
	limit := m.limit(0)
	for _, r := range slices.Clone(m.runs) {
		if r.firstUnmatched >= limit || !m.keepGoing() || !m.op.join.await(r) {
			continue
		}
		first := never
		c.Open(r.file, 0)
		for ; m.keepGoing() && c.Next(); m.work++ {
			time := Time(c.Tuple.Time)
			switch {
			case !r.isUnmatched(c):
			case time < limit:
				r.unmatched.unset(c.Ordinal)
				t, _ := r.unpack(&c.Tuple)
				m.op.produceUnmatched(m.group, time, t.Body)
			default:
				first = min(first, time)
			}
		}
		m.op.join.fail(c.Close())
		r.firstUnmatched = first
	}
}
