package multijoin

import "math"

// DINER cuts each index into a lower, a middle and an upper region, and flushes a block from the one with the
// fewest results for each tuple. Values that the other inputs have left behind, or never reach, thus go first.
//
// The paper leaves open how regions move. Here the end regions are always the block at either end, so they move
// with every flush, and the middle one gives up the tuples that a clock sweep finds without a recent result.

// A benefit counts results, and forgets a part of them at each flush.
type benefit struct {
	results float32
	asOf    int32 // flushes
}

const remembered = 0.85

func (b benefit) at(flushes int32) float32 {
	if b.asOf == flushes || b.results == 0 {
		return b.results
	}
	return b.results * float32(math.Pow(remembered, float64(flushes-b.asOf)))
}

func (b *benefit) add(results float32, flushes int32) {
	*b = benefit{max(0, b.at(flushes)+results), flushes}
}

// credit counts a result for its members in memory.
func (g *group) credit(members []tuple) {
	s, ok := g.store.(*bandStore)
	for input := 0; ok && input < len(members); input++ {
		if m := members[input].mark; m != nil {
			nodeOf(m).results.add(1, s.flushes)
			s.inputs[input].results.add(1, s.flushes)
			s.drift.note(&s.inputs[input], nodeOf(m).arrival, g.op.clock)
		}
	}
}

// A region is some tuples and their results.
type region struct {
	nodes   []*node // of an end region
	tuples  int
	results float32
}

func (r region) benefit() float32 { return r.results / float32(r.tuples) }

// dinerVictims returns a block of about so many bytes from the region, of all ends, that is worth least.
func dinerVictims(s *bandStore, bytes int) (input int, victims []*node) {
	var least region
	var at *end
	for _, e := range s.op.ends {
		in := &s.inputs[e.input]
		tree := s.indexes[e.index].tree
		lower := s.endRegion(e, bytes, tree.Scan)
		upper := s.endRegion(e, bytes, tree.Reverse)
		middle := region{tuples: in.tuples - lower.tuples - upper.tuples, results: max(0, in.results.at(s.flushes)-lower.results-upper.results)}
		for _, r := range []region{lower, upper, middle} {
			// Of equal regions the larger input's goes, so that no input is emptied before there are results.
			if r.tuples > 0 && (at == nil || r.benefit() < least.benefit() || r.benefit() == least.benefit() && in.bytes > s.inputs[at.input].bytes) {
				least = r
				at = e
			}
		}
	}
	switch {
	case at == nil:
		return 0, nil
	case least.nodes == nil:
		return at.input, s.sweep(at, bytes, least.benefit())
	}
	return at.input, least.nodes
}

func (s *bandStore) endRegion(e *end, bytes int, scan func(func(item) bool)) (r region) {
	scan(func(it item) bool {
		r.nodes, r.tuples, r.results = append(r.nodes, it.node), r.tuples+1, r.results+it.node.results.at(s.flushes)
		bytes -= s.bytesOf(e.input, it.node)
		return bytes > 0
	})
	return r
}

// sweep moves the clock's hand on, at most once round, and takes the tuples that have had no more results than is usual.
func (s *bandStore) sweep(e *end, bytes int, usual float32) (victims []*node) {
	index := &s.indexes[e.index]
	start := index.hand
	left := index.tree.Len()
	var last *node
	visit := func(it item) bool {
		index.hand = (item{key: it.key, arrival: it.arrival + 1})
		last = it.node
		if it.node.results.at(s.flushes) <= usual {
			victims, bytes = append(victims, it.node), bytes-s.bytesOf(e.input, it.node)
		}
		left--
		return bytes > 0 && left > 0
	}
	index.tree.Ascend(start, visit)
	if bytes > 0 && left > 0 {
		index.tree.Scan(visit)
	}
	if len(victims) == 0 {
		victims = append(victims, last)
	}
	return victims
}
