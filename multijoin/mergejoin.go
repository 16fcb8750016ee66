package multijoin

import (
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// This is the join within a merge: a chunk of outer tuples grows by one member at each end of its route.

func (m *merge) chunkBytes() int64 {
	return min(m.op.join.mergeBytes()*3/4/int64(len(m.op.inputs)-1), 1<<30)
}

// joinOuter joins one input's new tuples with the others.
func (m *merge) joinOuter(input int) {
	op := m.op
	in := op.inputs[input]
	route := in.route
	chunks := op.join.chunksFor(op)
	first := &chunks[0]
	full := m.chunkBytes()
	bodies := make([]string, len(op.inputs))
	memory := m.fresh[input]
	m.fresh[input] = nil // so that these tuples can be freed after the first pass
	runs := slices.DeleteFunc(slices.Clone(m.freshRuns), func(r *run) bool { return r.tuples[input] == 0 })
	for memory.count() > 0 || len(runs) > 0 {
		n := min(len(runs), op.join.fanIn())
		for s := range m.inOrder(in.ends[0], memory, runs[:n]) {
			if s.Stamp <= m.joined {
				continue
			}
			if op.left && input == 0 {
				first.origins = append(first.origins, origin{s.mark, s.run, s.cursor.Ordinal})
			}
			bodies[input] = s.Body
			first.add(partial{key: s.Key, span: in.span(s.time()), arrival: s.Stamp}, bodies)
			if first.bytes() >= full {
				m.extend(route, chunks)
			}
		}
		m.extend(route, chunks)
		memory = tupleList(nil)
		runs = runs[n:]
	}
}

// extend joins the first chunk with the first end of the route, and empties it.
func (m *merge) extend(route []*end, chunks []chunk) {
	to := route[0]
	c := &chunks[0]
	last := len(route) == 1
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
	all := noSpan
	newest := stamp(0)
	for i := range c.partials {
		p := &c.partials[i]
		// If all members so far were in memory at the arrival, the last one must not have been.
		p.seen = p.arrival
		if (p.missed || !last) && m.keepGoing() {
			m.searchMemory(i, route, chunks)
		}
		all = all.join(p.span)
		newest = max(newest, p.seen)
	}
	for _, r := range slices.Clone(m.runs) {
		mayMatch := all.meets(r.spans[to.input]) && r.earliest <= newest
		if mayMatch && m.keepGoing() && m.op.join.await(r) {
			m.searchRun(r, route, chunks)
		}
	}
	if !last {
		m.extend(route[1:], chunks[1:])
	}
}

// searchMemory tries the tuples in memory as the next member of the first chunk's partial i.
func (m *merge) searchMemory(i int, route []*end, chunks []chunk) {
	to := route[0]
	p := &chunks[0].partials[i]
	in := m.op.inputs[to.input]
	p.seen = m.op.clock
	m.work += 10
	for _, t := range m.store.probe(to, p.key, p.span.lo-in.before, p.span.hi+in.after, nil) {
		if t.Stamp < p.arrival && m.keepGoing() {
			m.try(i, &t.Tuple, false, route, chunks)
		}
	}
}

// searchRun is a merge join in which whichever side is behind leaps ahead.
func (m *merge) searchRun(r *run, route []*end, chunks []chunk) {
	to := route[0]
	partials := chunks[0].partials
	c := &chunks[0].inner
	c.Open(r.file, to.index)
	defer func() { m.op.join.fail(c.Close()) }()
	for next := 0; next < len(partials) && m.keepGoing(); {
		m.work += c.Work
		c.Work = 0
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
		for ; i < len(partials) && to.reaches(partials[i].key, k) && m.keepGoing(); i++ {
			t, departure := r.unpack(&c.Tuple)
			p := &partials[i]
			m.work++
			// A tuple that arrived after the outer one takes its own turn as the outer tuple.
			// One that departed after p.seen has been tried in memory.
			if t.Stamp >= p.arrival || departure > p.seen {
				continue
			}
			missed := departure < p.arrival
			matched := m.try(i, &t, missed, route, chunks)
			if matched && to.input == 0 {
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
	op := m.op
	to := route[0]
	c := &chunks[0]
	p := &c.partials[i]
	s, meets := p.span.meet(op.inputs[to.input].span(Time(t.Time)))
	if !meets {
		return false
	}
	bodies := c.bodiesOf(p)
	bodies[to.input] = t.Body
	if !to.meets(t.Body, bodies[to.far.input]) {
		return false
	}
	if len(route) > 1 {
		chunks[1].add(partial{span: s, arrival: p.arrival, missed: p.missed || missed}, bodies)
		if chunks[1].bytes() >= m.chunkBytes() {
			m.extend(route[1:], chunks[1:])
		}
		return true
	}
	if len(c.origins) > 0 {
		m.markMatched(&c.origins[i], p.arrival)
	}
	op.fromDisk++
	m.work += 10
	op.produce(m.group, s.lo, bodies) // input 0's span is one base time, so s has narrowed to that
	return true
}

// markMatched keeps a left join from emitting an outer tuple as unmatched.
func (m *merge) markMatched(o *origin, arrival stamp) {
	switch {
	case o.run != nil:
		o.run.unmatched.unset(o.ordinal)
	case o.mark.flushed: // the writer may be reading the mark, and the tuple's ordinal in its run is not known
		m.matchedLate[arrival] = true
	default:
		o.mark.unmatched = false
	}
}
