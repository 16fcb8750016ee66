package multijoin

import (
	"math/bits"
	"slices"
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
	hashed []hashStore // the groups' stores, unless the operator is banded
	clock  stamp       // the last one given out
	agedAt Time        // the frontier when its groups last aged their counts of keys

	inbox      Batch  // results of the operator below; empty whenever the Join's owner has control
	prefetched uint64 // only keeps the compiler from dropping the reads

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
	op.members = make([]tuple, len(op.inputs))
	op.found = make([][]tuple, len(op.inputs))
	op.bodies = make([]string, len(op.inputs))
	if op.banded {
		groups = 1
	} else {
		op.hashed = make([]hashStore, groups)
	}
	for i := range groups {
		op.groups = append(op.groups, newGroup(op, i))
	}
	op.reroute()
}

// An address is where a tuple belongs, by its input's first end.
type address struct {
	key      key
	group    int
	joinable bool // no attribute of the key is null
}

// lookAhead is the number of arrivals whose buckets are prefetched together.
const lookAhead = 32

// arriveAll takes in a batch of one input's tuples.
func (op *operator) arriveAll(input int, b *Batch) {
	var ahead [lookAhead]address
	first := op.inputs[input].ends[0]
	for items := range slices.Chunk(b.items, lookAhead) {
		for i, it := range items {
			k, ok := first.keyOf(b.body(it))
			// The high bits of the hash choose the group, as buckets and filters take the low ones.
			group, _ := bits.Mul64(k.Hash, uint64(len(op.groups)))
			ahead[i] = address{k, int(group), ok}
		}
		if !op.banded {
			op.prefetch(input, ahead[:len(items)])
		}
		for i := 0; i < len(items) && op.join.err == nil; i++ {
			op.arrive(input, items[i].time, b.body(items[i]), &ahead[i])
		}
	}
}

// deliver empties the inbox.
func (op *operator) deliver() {
	if len(op.inbox.items) > 0 {
		op.arriveAll(0, &op.inbox)
		op.inbox.Reset()
	}
}

// arrive joins a tuple with what is in memory, and stores it. The body is borrowed.
func (op *operator) arrive(index int, time Time, body string, a *address) {
	in := op.inputs[index]
	joinable := a.joinable
	op.keys = append(op.keys[:0], a.key)
	for _, e := range in.ends[1:] {
		k, ok := e.keyOf(body)
		op.keys = append(op.keys, k)
		joinable = joinable && ok
	}
	preserved := op.left && index == 0 // a left join emits it even without a match
	if !joinable && !preserved {
		return
	}
	op.clock++
	g := op.groups[a.group]
	t := &op.members[index]
	resultsBefore := op.onArrival
	t.Key = a.key
	t.Time = int64(time)
	t.Stamp = op.clock
	t.Body = body
	t.mark = nil
	if joinable {
		g.probing = true
		op.extend(g, in.route, 0, in.span(time))
		g.probing = false
	}
	unmatched := preserved && op.onArrival == resultsBefore
	g.admit(index, &t.Tuple, op.keys, joinable, unmatched)
	if len(op.inputs) > 2 && op.clock%rerouteEvery == 0 {
		op.reroute()
	}
	op.join.makeRoom()
}

// extend finds in memory the members that the rest of a route adds to those in op.members.
// It stops at the first empty probe.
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
	from := &op.members[to.far.input]
	k := op.keys[0]
	if len(op.inputs) > 2 {
		k, _ = to.far.keyOf(from.Body)
	}
	in := op.inputs[to.input]
	found := g.store.probe(to, k, s.lo-in.before, s.hi+in.after, op.found[step][:0])
	to.probes++
	if len(found) == 0 {
		return
	}
	for i := 0; i < len(found) && op.join.err == nil; i++ {
		t := &found[i]
		if !to.meets(t.Body, from.Body) {
			continue
		}
		to.matches++
		t.mark.unmatched = false
		op.members[to.input] = *t
		narrower, _ := s.meet(in.span(t.time()))
		op.extend(g, route, step+1, narrower)
	}
	// The slice is reused, but must keep neither flushed tuples alive nor the room that one hot key took.
	clear(found)
	if cap(found) <= 1024 {
		op.found[step] = found
	}
}

// produce passes a result up. It takes a body for each input.
func (op *operator) produce(g *group, time Time, bodies []string) {
	g.stats.now.local++
	g.stats.produced++
	if op.above == nil {
		op.body = appendResult(op.body[:0], bodies, g.index)
		op.join.output(time, borrow(op.body))
		return
	}
	inbox := &op.above.inbox
	start := len(inbox.data)
	inbox.data = appendResult(inbox.data, bodies, g.index)
	inbox.items = append(inbox.items, batchItem{time, start, len(inbox.data)})
	if len(inbox.items) == lookAhead || len(inbox.data) > 64<<10 {
		op.above.deliver()
	}
}

func (op *operator) produceUnmatched(g *group, time Time, body string) {
	op.unmatched++
	op.produce(g, time, []string{body, absentPart})
}

// advance emits and drops what the frontiers allow, and returns the base time before which it has no more results.
func (op *operator) advance() (horizon Time) {
	op.deliver()
	horizon = op.frontier()
	for _, g := range op.groups {
		horizon = min(horizon, g.advance())
	}
	return horizon
}

// frontier is the least of the inputs' frontiers. It is the operator's horizon unless results are left on disk.
func (op *operator) frontier() Time {
	least := never
	for _, in := range op.inputs {
		least = min(least, in.frontier)
	}
	return least
}
