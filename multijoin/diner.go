package multijoin

import "math"

// DINER cuts each index into a lower, a middle and an upper region, and flushes a block from the one with the
// fewest results for each tuple. Values that the other inputs have left behind, or never reach, thus go first.
//
// The paper leaves open how regions move. Here the end regions are always the block at either end, so they move
// with every flush, and the middle one gives up the tuples that a clock sweep finds without a recent result.

// A benefit counts results, and decays with each flush. The decay is applied when it is read, so that a flush need
// not visit every tuple.
type benefit struct {
	results float32
	asOf    int32 // the store's count of flushes when results was set
}

const decayPerFlush = 0.85

func (b benefit) at(flushes int32) float32 {
	if b.asOf == flushes || b.results == 0 {
		return b.results
	}
	return b.results * float32(math.Pow(decayPerFlush, float64(flushes-b.asOf)))
}

func (b *benefit) add(results float32, flushes int32) {
	*b = benefit{max(0, b.at(flushes)+results), flushes}
}

// credit counts a result for its members in memory.
func (g *group) credit(members []tuple) {
	s, ok := g.store.(*bandStore)
	if !ok {
		return
	}
	for input := range members {
		if m := members[input].mark; m != nil {
			nodeOf(m).results.add(1, s.flushes)
			s.inputs[input].results.add(1, s.flushes)
			s.drift.note(&s.inputs[input], nodeOf(m).arrival, g.op.clock)
		}
	}
}

// A region is a range of an index: its tuples, and the results that they have had.
type region struct {
	nodes   []*node // of an end region
	tuples  int
	results float32
}

func (r region) benefit() float32 { return r.results / float32(r.tuples) }

// dinerVictims returns a block of about so many bytes from the region, of all ends, that is worth least.
func dinerVictims(s *bandStore, bytes int) (input int, victims []*node) {
	var worst region
	var worstEnd *end
	worse := func(r region, e *end) bool {
		if worstEnd == nil {
			return true
		}
		if r.benefit() != worst.benefit() {
			return r.benefit() < worst.benefit()
		}
		// Of equal regions the larger input's goes, so that no input is emptied before there are results.
		return s.inputs[e.input].bytes > s.inputs[worstEnd.input].bytes
	}
	for _, e := range s.op.ends {
		for _, r := range s.regions(e, bytes) {
			if r.tuples > 0 && worse(r, e) {
				worst = r
				worstEnd = e
			}
		}
	}
	switch {
	case worstEnd == nil:
		return 0, nil
	case worst.nodes == nil: // a middle region
		return worstEnd.input, s.sweep(worstEnd, bytes, worst.benefit())
	}
	return worstEnd.input, worst.nodes
}

// regions cuts an end's index into a lower and an upper region, of about so many bytes each, and the middle.
func (s *bandStore) regions(e *end, bytes int) [3]region {
	in := &s.inputs[e.input]
	tree := s.indexes[e.index].tree
	lower := s.endRegion(e, bytes, tree.Scan)
	upper := s.endRegion(e, bytes, tree.Reverse)
	middle := region{
		tuples:  in.tuples - lower.tuples - upper.tuples,
		results: max(0, in.results.at(s.flushes)-lower.results-upper.results),
	}
	return [3]region{lower, upper, middle}
}

func (s *bandStore) endRegion(e *end, bytes int, scan func(func(item) bool)) (r region) {
	scan(func(it item) bool {
		r.nodes = append(r.nodes, it.node)
		r.tuples++
		r.results += it.node.results.at(s.flushes)
		bytes -= s.bytesOf(e.input, it.node)
		return bytes > 0
	})
	return r
}

// sweep moves the clock's hand on, at most once round, and takes the tuples that have had no more results than is
// usual. If there are none it takes the last that it saw, so that a flush always frees something.
func (s *bandStore) sweep(e *end, bytes int, usual float32) (victims []*node) {
	index := &s.indexes[e.index]
	start := index.hand
	left := index.tree.Len()
	var last *node
	visit := func(it item) bool {
		index.hand = item{key: it.key, arrival: it.arrival + 1}
		last = it.node
		if it.node.results.at(s.flushes) <= usual {
			victims = append(victims, it.node)
			bytes -= s.bytesOf(e.input, it.node)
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
