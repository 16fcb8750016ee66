package multijoin

import (
	"slices"
	"sort"
	"unsafe"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A hashStore is a partition group of a symmetric hash join. It is flushed whole.
type hashStore [2]partition

// A partition is one side's tuples in a log, under a hash table.
//
// A bucket's chain runs from newer to older tuples by their positions, so the oldest expire without being
// unlinked: a chain just ends where the log now begins. Each step along a chain is a cache miss, so every link has a
// Bloom filter of the hashes that it leads to. Most probes then read one bucket and their matches, and nothing else.
type partition struct {
	log       log
	first     int // the number of the log's first page; links count from 1
	heads     []link
	tuples    int
	dataBytes int
	arrival   stamp // the last
	buckets   int   // to start with, after a flush
}

// A link is a position above a filter.
type link uint64

const (
	filterBits = 24
	mostPages  = 1 << (64 - filterBits - offsetBits)
)

// filterOf uses the middle of a hash: the low bits choose the bucket, and the high ones the group.
func filterOf(hash uint64) link {
	return 1<<(hash>>28&0x3FF*filterBits>>10) | 1<<(hash>>38&0x3FF*filterBits>>10)
}

func (l link) position() position { return position(l >> filterBits) }

func (p *partition) head(hash uint64) *link { return &p.heads[hash&uint64(len(p.heads)-1)] }

// follow returns the page that a link leads to, unless that has expired or the chain lacks what the filter stands for.
func (p *partition) follow(l, filter link) *page {
	if n := l.position().page() - p.first; l&filter == filter && n >= 0 {
		return &p.log[n]
	}
	return nil
}

// link makes an entry the head of its chain.
func (p *partition) link(e *entry, at position) {
	head := p.head(e.hash)
	older := *head
	if older.position().page() < p.first {
		older = 0
	}
	e.older, *head = older, link(at+positionOf(p.first, 0))<<filterBits|older&(1<<filterBits-1)|filterOf(e.hash)
}

// rehash also numbers the pages anew.
func (p *partition) rehash(buckets int) {
	p.heads = make([]link, buckets)
	p.first = 1
	for at, e := range p.log.entries() {
		p.link(e, at)
	}
}

// addPage makes room for a tuple and more like it. Pages grow with the partition, so that little of it is unused or expired.
func (p *partition) addPage(stride int) {
	if p.first+len(p.log) >= mostPages {
		p.rehash(len(p.heads))
	}
	size := min(max(p.dataBytes/8, 1024), pageBytes)
	next := page{data: slices.Grow([]byte(nil), max(1, size/stride)*stride), earliest: MaxTime, latest: MinTime}
	if n := len(p.log); n > 0 {
		next.latest = p.log[n-1].latest
	}
	p.log = append(p.log, next)
	p.dataBytes += cap(next.data)
}

func (p *partition) fits(stride int) bool {
	if len(p.log) == 0 {
		return false
	}
	data := p.log[len(p.log)-1].data
	return len(data) < pageBytes && len(data)+stride <= cap(data)
}

func (h *hashStore) insert(input int, t *spill.Tuple, _ []key) (body string, m *mark, grown bool) {
	p := &h[input]
	stride := strideOf(len(t.Body))
	if p.tuples >= len(p.heads) {
		p.rehash(max(8, 2*len(p.heads), p.buckets))
		grown = true
	}
	if !p.fits(stride) {
		p.addPage(stride)
		grown = true
	}
	last := &p.log[len(p.log)-1]
	offset := len(last.data)
	last.data = last.data[:offset+stride]
	last.earliest, last.latest = min(last.earliest, Time(t.Time)), max(last.latest, Time(t.Time))
	last.tuples, p.tuples, p.arrival = last.tuples+1, p.tuples+1, t.Stamp
	e := last.at(offset)
	e.hash, e.time, e.arrival, e.size = t.Key.Hash, Time(t.Time), t.Stamp, uint32(len(t.Body))
	copy(last.data[offset+entryBytes:], t.Body)
	p.link(e, positionOf(len(p.log)-1, offset))
	return e.body(), &e.mark, grown
}

func (h *hashStore) probe(e *end, k key, lo, hi Time, found []tuple) []tuple {
	p := &h[e.input]
	if p.tuples == 0 {
		return found
	}
	for l, filter := *p.head(k.Hash), filterOf(k.Hash); ; {
		pg := p.follow(l, filter)
		if pg == nil || pg.latest < lo {
			return found
		}
		en := pg.at(l.position().offset())
		if en.hash == k.Hash && en.time >= lo && en.time <= hi {
			found = append(found, tuple{})
			en.load(&found[len(found)-1])
		}
		l = en.older
	}
}

// prefetch reads the buckets that some arrivals will use, and then their first matches. An arrival waits for one cache
// miss after another, but these reads do not depend on each other, so the processor has many of them under way at once.
func (op *operator) prefetch(input int, arrivals []address) {
	var sum uint64
	for i := range arrivals {
		a := &arrivals[i]
		for side := range op.hashed[a.group] {
			if p := &op.hashed[a.group][side]; p.tuples > 0 {
				sum += uint64(*p.head(a.key.Hash))
			}
		}
	}
	for i := range arrivals {
		a := &arrivals[i]
		if p := &op.hashed[a.group][1-input]; p.tuples > 0 {
			l := *p.head(a.key.Hash)
			if pg := p.follow(l, filterOf(a.key.Hash)); pg != nil {
				const line = 64
				data := pg.data[l.position().offset():]
				sum += uint64(data[0] + data[min(line, len(data)-1)] + data[min(line*3/2, len(data)-1)])
			}
		}
	}
	op.prefetched = sum
}

func (h *hashStore) expire(input int, before Time) {
	p := &h[input]
	for len(p.log) > 0 && p.log[0].latest < before {
		if len(p.log) == 1 {
			*p = partition{}
			return
		}
		p.dataBytes -= cap(p.log[0].data)
		p.tuples -= p.log[0].tuples
		p.log[0], p.log, p.first = page{}, p.log[1:], p.first+1
	}
	if len(p.heads) > 32 && p.tuples < len(p.heads)/8 {
		p.rehash(len(p.heads) / 4)
	}
}

func (h *hashStore) since(e *end, arrival stamp) tuples {
	l := h[e.input].log
	from := sort.Search(len(l), func(n int) bool { return l[n].at(0).arrival > arrival })
	l = slices.Clone(l[max(0, from-1):])
	if from > 0 {
		for p := &l[0]; p.tuples > 0 && p.at(0).arrival <= arrival; {
			p.data = p.data[strideOf(int(p.at(0).size)):]
			p.tuples--
		}
	}
	return l
}

func (h *hashStore) evict(_ int, to *run) []tuples {
	byEnd := make([]tuples, len(h))
	for input := range h {
		if p := &h[input]; to.group.op.left && input == 0 {
			for _, e := range p.log.entries() {
				to.note(input, e.time, e.arrival, e.mark.unmatched)
				e.mark.gone = true
			}
		} else { // their marks mean nothing, so the tuples need not be read
			for _, pg := range p.log {
				to.noteMany(input, pg.tuples, pg.earliest, pg.latest, p.arrival)
			}
		}
		byEnd[input], h[input] = h[input].log, partition{buckets: min(len(h[input].heads)/2, 2048)}
	}
	return byEnd
}

func (h *hashStore) size(input int) (tuples, bytes int) {
	p := &h[input]
	return p.tuples, p.dataBytes + len(p.log)*int(unsafe.Sizeof(page{}))*3/2 + len(p.heads)*int(unsafe.Sizeof(link(0)))
}
