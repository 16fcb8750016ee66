package multijoin

import (
	"math/bits"

	"github.com/enrichd/enrichd/internal/spill"
)

// An operator joins the results of the one below it, or the base stream, with one more stream; MINER, with several.
type operator struct {
	join   *Join
	above  *operator // nil at the root
	left   bool
	banded bool
	inputs []*input
	ends   []*end
	window Time // the longest
	groups []*group
	clock  stamp
	agedAt Time // the frontier when its groups last aged their counts of keys

	// What one arrival works with. An operator is never entered again while it is at work.
	members []tuple // by input
	keys    []key
	found   [][]tuple // by step of the route
	bodies  []string
	body    []byte

	onArrival, fromDisk, unmatched int64 // results
	merges                         int64
}

func (op *operator) start(j *Join, groups int) {
	op.join = j
	op.members, op.found, op.bodies = make([]tuple, len(op.inputs)), make([][]tuple, len(op.inputs)), make([]string, len(op.inputs))
	if op.banded {
		groups = 1
	}
	for i := range groups {
		op.groups = append(op.groups, newGroup(op, i))
	}
	op.reroute()
}

// groupOf takes the high bits, as buckets and filters take the low ones.
func (op *operator) groupOf(k key) *group {
	index, _ := bits.Mul64(k.Hash, uint64(len(op.groups)))
	return op.groups[index]
}

// arrive joins a tuple with what is in memory, and stores it. The body is borrowed.
func (op *operator) arrive(index int, time Time, body string) {
	in, joinable := op.inputs[index], true
	op.keys = op.keys[:0]
	for _, e := range in.ends {
		k, ok := e.keyOf(body)
		op.keys, joinable = append(op.keys, k), joinable && ok
	}
	outer := op.left && index == 0
	if !joinable && !outer {
		return
	}
	op.clock++
	g, t := op.groupOf(op.keys[0]), spill.Tuple{Key: op.keys[0], Time: int64(time), Stamp: op.clock, Body: body}
	before := op.onArrival
	if joinable {
		g.probing = true
		op.members[index] = tuple{Tuple: t}
		op.extend(g, in.route, 0, in.span(time))
		g.probing = false
	}
	g.admit(index, &t, op.keys, joinable, outer && op.onArrival == before)
	if len(op.inputs) > 2 && op.clock%rerouteEvery == 0 {
		op.reroute()
	}
	op.join.makeRoom()
}

// extend finds in memory the members that the rest of a route adds to those in op.members. It stops at the first empty probe.
func (op *operator) extend(g *group, route []*end, step int, s span) {
	if step == len(route) {
		g.credit(op.members)
		op.onArrival++
		for i := range op.members {
			op.bodies[i] = op.members[i].Body
		}
		op.produce(g, op.members[0].time(), op.bodies)
		return
	}
	to := route[step]
	from, k := &op.members[to.far.input], op.keys[0]
	if len(op.inputs) > 2 {
		k, _ = to.far.keyOf(from.Body)
	}
	in := op.inputs[to.input]
	found := g.store.probe(to, k, s.lo-in.before, s.hi+in.after, op.found[step][:0])
	to.probes++
	for i := 0; i < len(found) && op.join.err == nil; i++ {
		if t := &found[i]; to.meets(t.Body, from.Body) {
			to.matches++
			t.mark.unmatched, op.members[to.input] = false, *t
			narrower, _ := s.meet(in.span(t.time()))
			op.extend(g, route, step+1, narrower)
		}
	}
	if clear(found); cap(found) <= 1024 {
		op.found[step] = found
	}
}

// produce passes a result up. It takes a body for each input.
func (op *operator) produce(g *group, time Time, bodies []string) {
	g.stats.now.local++
	g.stats.produced++
	op.body = append(op.body[:0], bodies[0]...)
	for _, body := range bodies[1:] {
		op.body = appendJoined(op.body, body, g.index)
	}
	if op.above != nil {
		op.above.arrive(0, time, borrow(op.body))
	} else {
		op.join.output(time, borrow(op.body))
	}
}

func (op *operator) produceUnmatched(g *group, t *spill.Tuple) {
	op.unmatched++
	op.produce(g, Time(t.Time), []string{t.Body, absentPart})
}

// advance emits and drops what the frontiers allow, and returns the base time before which it has no more results.
func (op *operator) advance() (horizon Time) {
	horizon = op.frontier()
	for _, g := range op.groups {
		horizon = min(horizon, g.advance())
	}
	return horizon
}

// frontier is the horizon if nothing waits on disk.
func (op *operator) frontier() Time {
	least := 2 * MaxTime
	for _, in := range op.inputs {
		least = min(least, in.frontier)
	}
	return least
}
