package multijoin

import (
	"slices"
	"sort"
	"strings"
	"unsafe"

	"github.com/tidwall/btree"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A bandStore is DINER's double index, and MINER's: each end has its input's tuples in key order.
type bandStore struct {
	op      *operator
	inputs  []bandInput
	indexes []bandIndex // by end
	flushes int32       // so far; benefits decay with each
	drift   drift
}

type bandInput struct {
	arrivals      []*node // oldest first; some have been flushed
	tuples, bytes int
	results       benefit
	arrivalSum    stamp // of those in memory
}

type bandIndex struct {
	tree *btree.BTreeG[item]
	hand item // of the clock that sweeps the middle region
}

// A node is a tuple in memory. Its mark must be the first field, so that nodeOf can get from the mark to the node.
type node struct {
	mark    mark
	results benefit
	time    Time
	arrival stamp
	body    string
}

func nodeOf(m *mark) *node { return (*node)(unsafe.Pointer(m)) }

// An item is a node's entry in the index of one end.
type item struct {
	key     key
	arrival stamp // tells equal keys apart
	node    *node
}

func (it item) tuple() tuple {
	n := it.node
	return tuple{spill.Tuple{Key: it.key, Time: int64(n.time), Stamp: it.arrival, Body: n.body}, &n.mark}
}

func newBandStore(op *operator) *bandStore {
	s := &bandStore{op: op, inputs: make([]bandInput, len(op.inputs)), indexes: make([]bandIndex, len(op.ends))}
	for i := range s.indexes {
		s.indexes[i].tree = btree.NewBTreeGOptions(func(a, b item) bool {
			return a.key.Less(b.key) || a.key == b.key && a.arrival < b.arrival
		}, btree.Options{NoLocks: true})
	}
	return s
}

// bytesOf counts the node, its place in arrivals, its body, and its items in trees whose pages are half full.
func (s *bandStore) bytesOf(input int, n *node) int {
	const nodeBytes = int(unsafe.Sizeof(*n)) + 16
	const itemBytes = 2 * int(unsafe.Sizeof(item{}))
	bodyBytes := len(n.body) + len(n.body)/16 + 8 // the allocator rounds up
	return nodeBytes + bodyBytes + len(s.op.inputs[input].ends)*itemBytes
}

func (s *bandStore) insert(input int, t *spill.Tuple, keys []key) (body string, m *mark, grown bool) {
	in := &s.inputs[input]
	n := &node{time: Time(t.Time), arrival: t.Stamp, body: strings.Clone(t.Body)}
	for i, e := range s.op.inputs[input].ends {
		s.indexes[e.index].tree.Set(item{keys[i], t.Stamp, n})
	}
	in.arrivals = append(in.arrivals, n)
	in.tuples++
	in.bytes += s.bytesOf(input, n)
	in.arrivalSum += t.Stamp
	return n.body, &n.mark, true
}

func (s *bandStore) probe(e *end, k key, lo, hi Time, found []tuple) []tuple {
	low, high := e.reach(k)
	s.indexes[e.index].tree.Ascend(item{key: low}, func(it item) bool {
		if high.Less(it.key) {
			return false
		}
		if it.node.time >= lo && it.node.time <= hi {
			found = append(found, it.tuple())
		}
		return true
	})
	return found
}

func itemOf(e *end, n *node) item {
	k, _ := e.keyOf(n.body)
	return item{k, n.arrival, n}
}

// remove takes a node out of its indexes, and adds its tuples to byEnd unless that is nil.
func (s *bandStore) remove(input int, n *node, byEnd []tupleList) {
	in := &s.inputs[input]
	for _, e := range s.op.inputs[input].ends {
		it := itemOf(e, n)
		s.indexes[e.index].tree.Delete(it)
		if byEnd != nil {
			byEnd[e.index] = append(byEnd[e.index], it.tuple())
		}
	}
	in.tuples--
	in.bytes -= s.bytesOf(input, n)
	in.arrivalSum -= n.arrival
	in.results.add(-n.results.at(s.flushes), s.flushes)
	n.body = ""
}

// removed reports whether a node has left the indexes. It stays in arrivals until expire or evict clears it out.
func removed(n *node) bool { return n.body == "" }

func (s *bandStore) expire(input int, before Time) {
	in := &s.inputs[input]
	for len(in.arrivals) > 0 && (removed(in.arrivals[0]) || in.arrivals[0].time < before) {
		if n := in.arrivals[0]; !removed(n) {
			s.remove(input, n, nil)
		}
		in.arrivals[0] = nil
		in.arrivals = in.arrivals[1:]
	}
}

func (s *bandStore) since(e *end, arrival stamp) tuples {
	var list tupleList
	nodes := s.inputs[e.input].arrivals
	first := sort.Search(len(nodes), func(i int) bool { return nodes[i].arrival > arrival })
	for _, n := range nodes[first:] {
		if !removed(n) {
			list = append(list, itemOf(e, n).tuple())
		}
	}
	return list
}

func (s *bandStore) evict(bytes int, to *run) []tuples {
	const blocks = 4 // in one flush, each from the region that is then worth least
	byEnd := make([]tupleList, len(s.indexes))
	for left := bytes; left > 0; {
		input, victims := s.op.join.victims(s, min(left, bytes/blocks+1))
		if len(victims) == 0 {
			break
		}
		for _, n := range victims {
			left -= s.bytesOf(input, n)
			to.note(input, n.time, n.arrival, n.mark.unmatched)
			n.mark.flushed = true
			s.remove(input, n, byEnd)
		}
	}
	for i := range s.inputs {
		if in := &s.inputs[i]; len(in.arrivals) > in.tuples+in.tuples/4 {
			in.arrivals = slices.DeleteFunc(in.arrivals, removed)
		}
	}
	s.flushes++
	s.drift.decay()
	evicted := make([]tuples, len(byEnd))
	for i, list := range byEnd {
		evicted[i] = list
	}
	return evicted
}

func (s *bandStore) size(input int) (tuples, bytes int) {
	return s.inputs[input].tuples, s.inputs[input].bytes
}
