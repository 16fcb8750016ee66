package multijoin

import (
	"sort"
	"unsafe"

	"github.com/enrichd/enrichd/internal/spill"
)

// A hashStore is a partition group of a symmetric hash join. It is flushed whole.
type hashStore [2]partition

// A partition is one side's tuples in the order they came, in segments, under a hash table.
//
// A bucket's chain runs from newer to older tuples by their positions, so the oldest expire without being
// unlinked: a chain just ends where the partition now begins. The collector sees two pointers for each segment.
type partition struct {
	segments  []*segment
	first     uint64 // the position of the first segment's first entry
	next      uint64
	heads     []uint32 // the low bits of a position, plus one
	dataBytes int
	lastData  int // what the last full segment held
}

const segmentTuples = 32

type segment struct {
	entries [segmentTuples]entry
	marks   [segmentTuples]mark
	data    []byte
	latest  Time // of this segment and all before it
}

type entry struct {
	hash    uint64
	time    Time
	arrival stamp
	back    uint32 // how far before it the next of its chain lies
	end     uint32 // of its body in data
}

func (p *partition) count() uint64 { return p.next - p.first }

func (p *partition) at(position uint64) (*segment, int) {
	return p.segments[(position-p.first)/segmentTuples], int((position - p.first) % segmentTuples)
}

func (s *segment) tuple(i int) tuple {
	e, start := &s.entries[i], uint32(0)
	if i > 0 {
		start = s.entries[i-1].end
	}
	return tuple{spill.Tuple{Key: key{Hash: e.hash}, Time: int64(e.time), Stamp: e.arrival, Body: borrow(s.data[start:e.end])}, &s.marks[i]}
}

// link makes the entry at a position the head of its chain. A head so stale that its low bits have come
// round again only joins two chains, which costs time and nothing else.
func (p *partition) link(e *entry, position uint64) {
	head := &p.heads[e.hash&uint64(len(p.heads)-1)]
	if e.back = 0; *head != 0 {
		e.back = uint32(position) + 1 - *head
	}
	*head = uint32(position) + 1
}

func (p *partition) rehash(buckets int) {
	p.heads = make([]uint32, buckets)
	for position := p.first; position < p.next; position++ {
		s, i := p.at(position)
		p.link(&s.entries[i], position)
	}
}

func (h *hashStore) insert(input int, t *spill.Tuple, keys []key) tuple {
	p := &h[input]
	if p.count()%segmentTuples == 0 {
		s := &segment{latest: MinTime, data: make([]byte, 0, min(p.lastData+p.lastData/32, 2*segmentTuples*len(t.Body)))}
		if n := len(p.segments); n > 0 {
			s.latest = p.segments[n-1].latest
		}
		p.segments, p.dataBytes = append(p.segments, s), p.dataBytes+cap(s.data)
	}
	if p.count() >= uint64(len(p.heads))/2 {
		p.rehash(max(16, 2*len(p.heads)))
	}
	s, i := p.at(p.next)
	before := cap(s.data)
	s.data, s.latest = append(s.data, t.Body...), max(s.latest, Time(t.Time))
	s.entries[i] = entry{hash: keys[0].Hash, time: Time(t.Time), arrival: t.Stamp, end: uint32(len(s.data))}
	if p.dataBytes += cap(s.data) - before; i == segmentTuples-1 {
		p.lastData = len(s.data)
	}
	p.link(&s.entries[i], p.next)
	p.next++
	return s.tuple(i)
}

func (h *hashStore) probe(e *end, k key, lo, hi Time, found []tuple) []tuple {
	p := &h[e.input]
	if p.count() == 0 {
		return found
	}
	head := p.heads[k.Hash&uint64(len(p.heads)-1)]
	for position, back := p.next, uint32(p.next)+1-head; head != 0 && back != 0 && uint64(back) <= position-p.first; {
		position -= uint64(back)
		s, i := p.at(position)
		en := &s.entries[i]
		if en.time < lo && s.latest < lo {
			break
		}
		if en.hash == k.Hash && en.time >= lo && en.time <= hi {
			found = append(found, s.tuple(i))
		}
		back = en.back
	}
	return found
}

func (h *hashStore) expire(input int, before Time) {
	p := &h[input]
	for len(p.segments) > 0 && p.segments[0].latest < before {
		if p.count() <= segmentTuples {
			*p = partition{lastData: p.lastData}
			return
		}
		p.dataBytes -= cap(p.segments[0].data)
		p.segments[0], p.segments, p.first = nil, p.segments[1:], p.first+segmentTuples
	}
	if len(p.heads) > 64 && p.count() < uint64(len(p.heads))/16 {
		p.rehash(len(p.heads) / 4)
	}
}

func (h *hashStore) since(e *end, arrival stamp) []tuple {
	p := &h[e.input]
	from := p.first + uint64(sort.Search(int(p.count()), func(n int) bool {
		s, i := p.at(p.first + uint64(n))
		return s.entries[i].arrival > arrival
	}))
	return p.from(from)
}

func (p *partition) from(position uint64) []tuple {
	tuples := make([]tuple, 0, p.next-position)
	for ; position < p.next; position++ {
		s, i := p.at(position)
		tuples = append(tuples, s.tuple(i))
	}
	return tuples
}

func (h *hashStore) evict(int) [][]tuple {
	byEnd := make([][]tuple, len(h))
	for i := range h {
		byEnd[i], h[i] = h[i].from(h[i].first), partition{lastData: h[i].lastData}
	}
	return byEnd
}

func (h *hashStore) size(input int) (tuples, bytes int) {
	const segmentBytes = int(unsafe.Sizeof(segment{})) + 48 // with its size class and its pointer
	p := &h[input]
	return int(p.count()), len(p.segments)*segmentBytes + p.dataBytes + p.dataBytes/16 + 4*len(p.heads)
}
