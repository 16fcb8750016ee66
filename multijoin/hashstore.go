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
	arrival   stamp // of the newest tuple
	buckets   int   // how many the table starts with after a flush
}

// A link points to an entry. Its high bits are the entry's position, and its low filterBits are the Bloom filter.
type link uint64

const (
	filterBits = 24
	filterMask = 1<<filterBits - 1
	maxPages   = 1 << (64 - filterBits - offsetBits)
)

// filterOf returns the two bits that a hash sets in a filter. Each comes from ten bits in the middle of the hash,
// since the low bits choose the bucket, and the high ones the group.
func filterOf(hash uint64) link {
	return 1<<(hash>>28&0x3FF*filterBits>>10) | 1<<(hash>>38&0x3FF*filterBits>>10)
}

func (l link) position() position { return position(l >> filterBits) }

func (p *partition) head(hash uint64) *link { return &p.heads[hash&uint64(len(p.heads)-1)] }

// follow returns the page that a link leads to. It returns nil if that page has expired, or if the link's filter
// shows that the chain lacks the hash.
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
	e.older = older
	*head = link(at+positionOf(p.first, 0))<<filterBits | older&filterMask | filterOf(e.hash)
}

// rehash also numbers the pages anew.
func (p *partition) rehash(buckets int) {
	p.heads = make([]link, buckets)
	p.first = 1
	for at, e := range p.log.entries() {
		p.link(e, at)
	}
}

// addPage makes room for a tuple and more like it. Pages grow with the partition, so that little of it is unused or
// expired.
func (p *partition) addPage(stride int) {
	if p.first+len(p.log) >= maxPages {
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
	last.earliest = min(last.earliest, Time(t.Time))
	last.latest = max(last.latest, Time(t.Time))
	last.tuples++
	p.tuples++
	p.arrival = t.Stamp

	e := last.at(offset)
	e.hash = t.Key.Hash
	e.time = Time(t.Time)
	e.arrival = t.Stamp
	e.size = uint32(len(t.Body))
	copy(last.data[offset+entryBytes:], t.Body)
	p.link(e, positionOf(len(p.log)-1, offset))
	return e.body(), &e.mark, grown
}

func (h *hashStore) probe(e *end, k key, lo, hi Time, found []tuple) []tuple {
	p := &h[e.input]
	if p.tuples == 0 {
		return found
	}
	l := *p.head(k.Hash)
	filter := filterOf(k.Hash)
	for {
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
				const line = 64 // of the processor's cache; a usual tuple lies on two or three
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
		p.log[0] = page{}
		p.log = p.log[1:]
		p.first++
	}
	if len(p.heads) > 32 && p.tuples < len(p.heads)/8 {
		p.rehash(len(p.heads) / 4)
	}
}

func (h *hashStore) since(e *end, arrival stamp) tuples {
	l := h[e.input].log
	from := sort.Search(len(l), func(n int) bool { return l[n].at(0).arrival > arrival })
	l = slices.Clone(l[max(0, from-1):])
	if from > 0 { // the first page starts with older tuples, which are cut off this copy of it
		p := &l[0]
		for p.tuples > 0 && p.at(0).arrival <= arrival {
			p.data = p.data[strideOf(int(p.at(0).size)):]
			p.tuples--
		}
	}
	return l
}

func (h *hashStore) evict(_ int, to *run) []tuples {
	byEnd := make([]tuples, len(h))
	for input := range h {
		p := &h[input]
		if to.group.op.left && input == 0 {
			for _, e := range p.log.entries() {
				to.note(input, e.time, e.arrival, e.mark.unmatched)
				e.mark.flushed = true
			}
		} else { // no tuple of this input is ever emitted as unmatched, so the pages' totals are enough
			for _, pg := range p.log {
				to.noteMany(input, pg.tuples, pg.earliest, pg.latest, p.arrival)
			}
		}
		byEnd[input] = p.log
		*p = partition{buckets: min(len(p.heads)/2, 2048)}
	}
	return byEnd
}

func (h *hashStore) size(input int) (tuples, bytes int) {
	p := &h[input]
	logBytes := len(p.log) * int(unsafe.Sizeof(page{})) * 3 / 2 // with the room that appending leaves unused
	tableBytes := len(p.heads) * int(unsafe.Sizeof(link(0)))
	return p.tuples, p.dataBytes + logBytes + tableBytes
}
