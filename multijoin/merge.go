package multijoin

import (
	"iter"
	"slices"
)

// A merge produces the results of one group that were missed because a member was on disk: it is the disk merge
// of the hash join, and DINER's and MINER's reactive phase.
//
// Each input in turn is the outer relation, and then the roles swap. The outer tuples are those that arrived after
// joined and up to horizon. They are read in key order, as many as fit in memory at a time, and each such chunk is
// joined with the inner runs one by one. DINER counts blocks in JoinedOuter and JoinedInner; those counts would shift
// as runs expire and are compacted, so the two stamps stand for them here.
//
// A merge is a coroutine. It pauses after every little work, keeping its place (CurrInner), and tuples may
// arrive and be flushed before it goes on.
type merge struct {
	*group
	joined, horizon stamp
	pending         Time
	fresh           []tuples // by input: the outer tuples that were in memory
	freshRuns       []*run   // and the runs that have others
	outer           float64  // about how many outer tuples there are
	matchedLate     map[stamp]bool
	flushed         int // bytes of the group, since the merge began

	work    int // since the last pause
	pause   func(struct{}) bool
	stopped bool
	resume  func() (struct{}, bool)
	stop    func()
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
		defer g.op.join.files.Close()
		m.pause = pause
		if m.fresh != nil {
			m.compactAhead()
			m.freshRuns = slices.DeleteFunc(slices.Clone(g.runs), func(r *run) bool { return r.arrivals <= m.joined || r.departure > m.horizon })
		}
		for input := range m.fresh {
			m.joinOuter(input)
		}
		m.fresh = nil
		m.pending = never
		if m.going() {
			g.joined = m.horizon
			m.emitUnmatched()
			m.compact()
		}
	})
	return m
}

// going reports whether to go on, after a pause if one is due.
func (m *merge) going() bool {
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
		if r.firstUnmatched >= limit || !m.going() || !m.op.join.await(r) {
			continue
		}
		first := never
		for c.Open(r.file, 0); m.going() && c.Next(); m.work++ {
			switch time := Time(c.Tuple.Time); {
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
