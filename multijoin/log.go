package multijoin

import (
	"iter"
	"slices"
	"unsafe"
)

// A page is tuples in the order they came, each an entry and then its body. The garbage collector never looks inside.
type page struct {
	data     []byte
	earliest Time
	latest   Time // of this page and all before it
	tuples   int
}

// An entry is the header of a tuple in a page. It must hold no pointers, since it lies in a slice of bytes.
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

// strideOf returns the distance from an entry to the next.
func strideOf(bodyBytes int) int {
	return (entryBytes + bodyBytes + entryAlign - 1) &^ (entryAlign - 1)
}

func (p *page) at(offset int) *entry { return (*entry)(unsafe.Pointer(&p.data[offset])) }

func (e *entry) body() string {
	return unsafe.String((*byte)(unsafe.Add(unsafe.Pointer(e), entryBytes)), e.size)
}

func (e *entry) load(t *tuple) {
	t.Key = key{Hash: e.hash}
	t.Time = int64(e.time)
	t.Stamp = e.arrival
	t.Body = e.body()
	t.mark = &e.mark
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
			p := &l[n]
			for offset := 0; offset < len(p.data); {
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
