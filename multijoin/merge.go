package multijoin

import (
	"iter"
	"slices"
	"unsafe"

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

// A partial is an outer tuple with the members that have been found for it.
type partial struct {
	low, high key // where the next member lies
	span      span
	arrival   stamp    // the outer tuple's; all other members came before
	seen      stamp    // when memory was searched for the next member: runs that departed later hold nothing new
	missed    bool     // a member had departed by the arrival
	bodies    []string // by input

	// Where the outer tuple is marked, if it is an unmatched one of a left join.
	mark    *mark
	run     *run
	ordinal int64
}

// A chunk is partials that are joined with the next input together.
type chunk struct {
	partials []partial
	bodies   []string
	data     []byte
	bytes    int64
	inner    spill.Cursor
}

func (c *chunk) reset() {
	clear(c.partials)
	c.partials, c.bodies, c.data, c.bytes = c.partials[:0], c.bodies[:0], c.data[:0], 0
}

// add appends p with one more member. It copies the body, which a cursor only lends.
func (c *chunk) add(p partial, inputs, input int, body string) {
	start, at := len(c.bodies), len(c.data)
	c.data, c.bodies = append(c.data, body...), slices.Grow(c.bodies, inputs)[:start+inputs]
	copy(c.bodies[start:], p.bodies)
	p.bodies = c.bodies[start : start+inputs]
	p.bodies[input] = borrow(c.data[at:])
	c.partials = append(c.partials, p)
	c.bytes += int64(len(body)+16*inputs+int(unsafe.Sizeof(p))) * 5 / 4
}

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

func (m *merge) chunkBytes() int64 { return m.op.join.mergeBytes() * 3 / 4 / int64(len(m.op.inputs)-1) }

// joinOuter joins one input's new tuples with the others.
func (m *merge) joinOuter(input int) {
	op := m.op
	in := op.inputs[input]
	route, chunks := in.route, op.join.chunksFor(len(op.inputs)-1)
	memory, runs := m.fresh[input], slices.DeleteFunc(slices.Clone(m.freshRuns), func(r *run) bool { return r.tuples[input] == 0 })
	for m.fresh[input] = nil; memory.count() > 0 || len(runs) > 0; {
		n := min(len(runs), op.join.fanIn())
		for s := range m.inOrder(in.ends[0], memory, runs[:n]) {
			t := &s.Tuple
			if t.Stamp <= m.joined {
				continue
			}
			p := partial{span: in.span(Time(t.Time)), arrival: t.Stamp}
			if p.low, p.high = in.ends[0].reach(t.Key); op.left && input == 0 {
				p.mark, p.run, p.ordinal = s.mark, s.run, s.cursor.Ordinal
			}
			if chunks[0].add(p, len(op.inputs), input, t.Body); chunks[0].bytes >= m.chunkBytes() {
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
	defer c.reset()
	if len(m.op.inputs) > 2 { // else the keys are the outer tuples' own, and in order
		for i := range c.partials {
			p := &c.partials[i]
			k, _ := to.far.keyOf(p.bodies[to.far.input])
			p.low, p.high = to.reach(k)
		}
		slices.SortFunc(c.partials, func(a, b partial) int { return compareKeys(a.low, b.low) })
	}
	all, newest := noSpan, stamp(0)
	for i := range c.partials {
		p := &c.partials[i]
		// If all members so far were in memory at the arrival, the last one must not have been.
		if p.seen = p.arrival; (p.missed || !last) && m.going() {
			m.searchMemory(p, route, chunks)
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

func (m *merge) searchMemory(p *partial, route []*end, chunks []chunk) {
	to := route[0]
	in := m.op.inputs[to.input]
	k, _ := to.far.keyOf(p.bodies[to.far.input])
	p.seen = m.op.clock
	m.work += 10
	for _, t := range m.store.probe(to, k, p.span.lo-in.before, p.span.hi+in.after, nil) {
		if t.Stamp < p.arrival && m.going() {
			m.try(p, &t.Tuple, false, route, chunks)
		}
	}
}

// searchRun is a merge join in which whichever side is behind leaps ahead.
func (m *merge) searchRun(r *run, route []*end, chunks []chunk) {
	to, partials := route[0], chunks[0].partials
	c := &chunks[0].inner
	c.Open(r.file, to.index)
	defer func() { m.op.join.fail(c.Close()) }()
	for len(partials) > 0 && m.going() {
		m.work, c.Work = m.work+c.Work, 0
		switch c.Seek(partials[0].low, partials[0].high) {
		case spill.End:
			return
		case spill.Absent:
			partials = partials[1:]
			m.work++
			continue
		}
		t, departure := r.unpack(&c.Tuple)
		if partials = skipBefore(partials, t.Key); len(partials) == 0 || t.Key.Less(partials[0].low) {
			continue
		}
		for i := 0; i < len(partials) && !t.Key.Less(partials[i].low) && m.going(); i++ {
			p := &partials[i]
			m.work++
			if t.Stamp < p.arrival && departure <= p.seen && m.try(p, &t, departure < p.arrival, route, chunks) && to.input == 0 {
				r.unmatched.unset(c.Ordinal)
			}
		}
		if !c.Next() {
			return
		}
	}
}

// skipBefore drops the partials that reach only keys before k.
func skipBefore(partials []partial, k key) []partial {
	step := 1
	for ; step < len(partials) && partials[step].high.Less(k); step *= 2 {
		partials = partials[step:]
	}
	for ; step > 0; step /= 2 {
		if step < len(partials) && partials[step].high.Less(k) {
			partials = partials[step:]
		}
	}
	if partials[0].high.Less(k) {
		return partials[1:]
	}
	return partials
}

// try takes t as the next member of p if it matches, and reports whether it does.
func (m *merge) try(p *partial, t *spill.Tuple, missed bool, route []*end, chunks []chunk) bool {
	op, to := m.op, route[0]
	s, meets := p.span.meet(op.inputs[to.input].span(Time(t.Time)))
	if !meets || !to.meets(t.Body, p.bodies[to.far.input]) {
		return false
	}
	if len(route) > 1 {
		next := partial{span: s, arrival: p.arrival, missed: p.missed || missed, bodies: p.bodies}
		if chunks[1].add(next, len(op.inputs), to.input, t.Body); chunks[1].bytes >= m.chunkBytes() {
			m.extend(route[1:], chunks[1:])
		}
		return true
	}
	switch {
	case p.run != nil:
		p.run.unmatched.unset(p.ordinal)
	case p.mark != nil && p.mark.gone:
		m.matchedLate[p.arrival] = true
	case p.mark != nil:
		p.mark.unmatched = false
	}
	op.fromDisk++
	m.work += 10
	p.bodies[to.input] = t.Body
	op.produce(m.group, s.lo, p.bodies) // the span has met a base time, so it is one
	return true
}

// emitUnmatched reads the runs that hold unmatched tuples whose window has closed.
func (m *merge) emitUnmatched() {
	c, limit := &m.op.join.chunksFor(1)[0].inner, m.limit(0)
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
