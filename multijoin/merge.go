package multijoin

import (
	"iter"
	"slices"

	"github.com/enrichd/enrichd/internal/spill"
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
	g.merge, g.pending, g.stats.expected, g.stats.missed, g.stats.missedOnDisk = m, never, 0, [2]float64{}, 0
	m.resume, m.stop = iter.Pull(func(pause func(struct{}) bool) {
		defer g.op.join.files.Close()
		if m.pause = pause; m.fresh != nil {
			m.compactAhead()
			m.freshRuns = slices.DeleteFunc(slices.Clone(g.runs), func(r *run) bool { return r.arrivals <= m.joined || r.departure > m.horizon })
		}
		for input := range m.fresh {
			m.joinOuter(input)
		}
		if m.fresh, m.pending = nil, never; m.going() {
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

func (m *merge) chunkBytes() int64 {
	return min(m.op.join.mergeBytes()*3/4/int64(len(m.op.inputs)-1), 1<<30)
}

// joinOuter joins one input's new tuples with the others.
func (m *merge) joinOuter(input int) {
	op := m.op
	in := op.inputs[input]
	route, chunks := in.route, op.join.chunksFor(op)
	first, full, bodies := &chunks[0], m.chunkBytes(), make([]string, len(op.inputs))
	memory, runs := m.fresh[input], slices.DeleteFunc(slices.Clone(m.freshRuns), func(r *run) bool { return r.tuples[input] == 0 })
	for m.fresh[input] = nil; memory.count() > 0 || len(runs) > 0; {
		n := min(len(runs), op.join.fanIn())
		for s := range m.inOrder(in.ends[0], memory, runs[:n]) {
			if s.Stamp <= m.joined {
				continue
			}
			if op.left && input == 0 {
				first.origins = append(first.origins, origin{s.mark, s.run, s.cursor.Ordinal})
			}
			bodies[input] = s.Body
			if first.add(partial{key: s.Key, span: in.span(s.time()), arrival: s.Stamp}, bodies); first.bytes() >= full {
				m.extend(route, chunks)
			}
		}
		m.extend(route, chunks)
		memory, runs = tupleList(nil), runs[n:]
	}
}

// extend joins the first chunk with the first end of the route, and empties it.
func (m *merge) extend(route []*end, chunks []chunk) {
	to, c, last := route[0], &chunks[0], len(route) == 1
	if len(c.partials) == 0 {
		return
	}
	defer c.reset()
	if len(m.op.inputs) > 2 { // else the keys are the outer tuples' own, and in order
		for i := range c.partials {
			p := &c.partials[i]
			p.key, _ = to.far.keyOf(c.bodiesOf(p)[to.far.input])
		}
		slices.SortFunc(c.partials, func(a, b partial) int { return compareKeys(a.key, b.key) })
	}
	c.index()
	all, newest := noSpan, stamp(0)
	for i := range c.partials {
		p := &c.partials[i]
		// If all members so far were in memory at the arrival, the last one must not have been.
		if p.seen = p.arrival; (p.missed || !last) && m.going() {
			m.searchMemory(i, route, chunks)
		}
		all, newest = all.join(p.span), max(newest, p.seen)
	}
	for _, r := range slices.Clone(m.runs) {
		if _, meets := all.meet(r.spans[to.input]); meets && r.earliest <= newest && m.going() && m.op.join.await(r) {
			m.searchRun(r, route, chunks)
		}
	}
	if !last {
		m.extend(route[1:], chunks[1:])
	}
}

func (m *merge) searchMemory(i int, route []*end, chunks []chunk) {
	to, p := route[0], &chunks[0].partials[i]
	in := m.op.inputs[to.input]
	p.seen = m.op.clock
	m.work += 10
	for _, t := range m.store.probe(to, p.key, p.span.lo-in.before, p.span.hi+in.after, nil) {
		if t.Stamp < p.arrival && m.going() {
			m.try(i, &t.Tuple, false, route, chunks)
		}
	}
}

// searchRun is a merge join in which whichever side is behind leaps ahead.
func (m *merge) searchRun(r *run, route []*end, chunks []chunk) {
	to, partials, c := route[0], chunks[0].partials, &chunks[0].inner
	c.Open(r.file, to.index)
	defer func() { m.op.join.fail(c.Close()) }()
	for next := 0; next < len(partials) && m.going(); {
		m.work, c.Work = m.work+c.Work, 0
		switch c.Seek(to.reach(partials[next].key)) {
		case spill.End:
			return
		case spill.Absent:
			next++
			m.work++
			continue
		}
		k := c.Tuple.Key
		next = chunks[0].skipBefore(next, to, k)
		i := next
		for ; i < len(partials) && to.reaches(partials[i].key, k) && m.going(); i++ {
			t, departure := r.unpack(&c.Tuple)
			p := &partials[i]
			m.work++
			if t.Stamp < p.arrival && departure <= p.seen && m.try(i, &t, departure < p.arrival, route, chunks) && to.input == 0 {
				r.unmatched.unset(c.Ordinal)
			}
		}
		if i > next && !c.Next() {
			return
		}
	}
}

// try takes t as the next member of the first chunk's partial i if it matches, and reports whether it does.
func (m *merge) try(i int, t *spill.Tuple, missed bool, route []*end, chunks []chunk) bool {
	op, to, c := m.op, route[0], &chunks[0]
	p := &c.partials[i]
	s, meets := p.span.meet(op.inputs[to.input].span(Time(t.Time)))
	if !meets {
		return false
	}
	bodies := c.bodiesOf(p)
	if bodies[to.input] = t.Body; !to.meets(t.Body, bodies[to.far.input]) {
		return false
	}
	if len(route) > 1 {
		if chunks[1].add(partial{span: s, arrival: p.arrival, missed: p.missed || missed}, bodies); chunks[1].bytes() >= m.chunkBytes() {
			m.extend(route[1:], chunks[1:])
		}
		return true
	}
	if len(c.origins) > 0 {
		switch o := c.origins[i]; {
		case o.run != nil:
			o.run.unmatched.unset(o.ordinal)
		case o.mark.gone:
			m.matchedLate[p.arrival] = true
		default:
			o.mark.unmatched = false
		}
	}
	op.fromDisk++
	m.work += 10
	op.produce(m.group, s.lo, bodies) // the span has met a base time, so it is one
	return true
}

// emitUnmatched reads the runs that hold unmatched tuples whose window has closed.
func (m *merge) emitUnmatched() {
	c, limit := &m.op.join.chunksFor(m.op)[0].inner, m.limit(0)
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
