package multijoin

import (
	"cmp"
	"iter"
	"math/bits"
	"slices"
	"unsafe"
)

// A page is tuples in the order they came, each an entry and then its body. The collector never looks inside.
type page struct {
	data     []byte
	earliest Time
	latest   Time // of this page and all before it
	tuples   int
}

type entry struct {
	hash    uint64
	time    Time
	arrival stamp
	older   link // the rest of its chain
	size    uint32
	mark    mark
}

const (
	entryBytes = int(unsafe.Offsetof(entry{}.mark) + unsafe.Sizeof(mark{})) // the body starts in the padding
	entryAlign = 8
)

func strideOf(bodyBytes int) int {
	return (entryBytes + bodyBytes + entryAlign - 1) &^ (entryAlign - 1)
}

func (p *page) at(offset int) *entry { return (*entry)(unsafe.Pointer(&p.data[offset])) }

func (e *entry) body() string {
	return unsafe.String((*byte)(unsafe.Add(unsafe.Pointer(e), entryBytes)), e.size)
}

func (e *entry) load(t *tuple) {
	t.Key, t.Time, t.Stamp, t.Body, t.mark = key{Hash: e.hash}, int64(e.time), e.arrival, e.body(), &e.mark
}

// A position is the number of a page, and in its low bits an entry's offset there.
type position uint64

const (
	pageBytes  = 16 << 10 // no entry starts beyond it
	offsetBits = 11
)

func positionOf(page, offset int) position { return position(page<<offsetBits | offset/entryAlign) }

func (p position) page() int   { return int(p >> offsetBits) }
func (p position) offset() int { return int(p&(1<<offsetBits-1)) * entryAlign }

// A log is pages, numbered from 0.
type log []page

func (l log) entries() iter.Seq2[position, *entry] {
	return func(yield func(position, *entry) bool) {
		for n := range l {
			for p, offset := &l[n], 0; offset < len(p.data); {
				e := p.at(offset)
				if !yield(positionOf(n, offset), e) {
					return
				}
				offset += strideOf(int(e.size))
			}
		}
	}
}

func (l log) count() (tuples int) {
	for i := range l {
		tuples += l[i].tuples
	}
	return tuples
}

// A sorter is the room in which a log is sorted. It serves one log at a time.
type sorter struct {
	unsorted, sorted []hashAt
	starts           []int32
}

type hashAt struct {
	hash uint64
	at   position
}

// sortBytes is what a sorter takes for each tuple.
const sortBytes = 2*int64(unsafe.Sizeof(hashAt{})) + 8

func (l log) inKeyOrder(s *sorter) func(*tuple) bool {
	s.unsorted = slices.Grow(s.unsorted[:0], l.count())
	for at, e := range l.entries() {
		s.unsorted = append(s.unsorted, hashAt{e.hash, at})
	}
	sorted := s.sort()
	next := 0
	return func(t *tuple) bool {
		if next == len(sorted) {
			return false
		}
		at := sorted[next].at
		l[at.page()].at(at.offset()).load(t)
		next++
		return true
	}
}

// sort deals the hashes into buckets. They are spread evenly, so that leaves little to compare.
func (s *sorter) sort() []hashAt {
	const small, mostKept = 16, 1 << 14
	n := len(s.unsorted)
	if n == 0 {
		return nil
	}
	lo := s.unsorted[0].hash
	hi := s.unsorted[0].hash
	for _, h := range s.unsorted {
		lo = min(lo, h.hash)
		hi = max(hi, h.hash)
	}
	shift := max(0, bits.Len64(hi-lo)-bits.Len(uint(n)))
	s.starts, s.sorted = append(s.starts[:0], make([]int32, (hi-lo)>>shift+2)...), slices.Grow(s.sorted[:0], n)[:n]
	starts := s.starts
	sorted := s.sorted
	for _, h := range s.unsorted {
		starts[(h.hash-lo)>>shift+1]++
	}
	var fullest int32
	for i := 1; i < len(starts); i++ {
		fullest = max(fullest, starts[i])
		starts[i] += starts[i-1]
	}
	for _, h := range s.unsorted {
		next := &starts[(h.hash-lo)>>shift]
		sorted[*next] = h
		*next++
	}
	if n > mostKept {
		*s = sorter{}
	}
	// Insertion is quickest for the small buckets, but would take the square of a hot key's.
	for i, start := 0, int32(0); fullest > small && i < len(starts); i, start = i+1, starts[i] {
		if starts[i]-start > small {
			slices.SortFunc(sorted[start:starts[i]], func(a, b hashAt) int { return cmp.Compare(a.hash, b.hash) })
		}
	}
	for i := 1; i < n; i++ {
		for k := i; k > 0 && sorted[k].hash < sorted[k-1].hash; k-- {
			sorted[k], sorted[k-1] = sorted[k-1], sorted[k]
		}
	}
	return sorted
}
