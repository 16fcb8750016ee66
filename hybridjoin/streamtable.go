package hybridjoin

import "unsafe"

// An index is a place in a slab of a streamTable. Place 0 is the queue's sentinel, and otherwise means none.
type index int32

// A streamTable is H_S and the queue. Entries and tuples lie in two slabs and link by index, so that
// nothing is allocated for a tuple.
type streamTable[T any] struct {
	byKey      slots // of entries
	entries    []entry
	tuples     []tuple[T]
	freeEntry  index
	freeTuple  index
	keys       int // entries in use
	queued     int // those of them that no probe has
	tupleCount int
}

// An entry is a key with the tuples that wait for it.
type entry struct {
	key          string
	probedAt     moment // when a probe took it from the queue; 0 while it is queued
	serial       int64  // the number of probes launched before its newest tuple came
	first, last  index  // tuples
	older, newer index  // neighbours in the queue; newer also links free entries
	count        int32  // tuples
	hash         keyHash
}

type tuple[T any] struct {
	ticket T
	next   index
}

func (s *streamTable[T]) reset() {
	*s = streamTable[T]{entries: make([]entry, 1), tuples: make([]tuple[T], 1)}
}

// bytes returns the memory in use.
func (s *streamTable[T]) bytes() int64 { return s.cost(s.keys, s.tupleCount) }

// reserved returns the memory that the slabs hold on to, free places included.
func (s *streamTable[T]) reserved() int64 { return s.cost(len(s.entries), len(s.tuples)) }

func (s *streamTable[T]) cost(keys, tuples int) int64 {
	slabs := int64(keys)*int64(unsafe.Sizeof(entry{})) + int64(tuples)*int64(unsafe.Sizeof(tuple[T]{}))
	return slabs + slabs/8 + int64(keys)*slotBytes // a slab grows by a quarter at a time
}

// find returns the entry that a key's new tuples join, or 0.
func (s *streamTable[T]) find(hash keyHash, key string) index {
	e, at := s.byKey.first(hash)
	for e != 0 && s.entries[e].key != key {
		e, at = s.byKey.next(hash, at)
	}
	return index(e)
}

// unlist hides an entry from find, unless it is hidden already.
func (s *streamTable[T]) unlist(e index) {
	hash := s.entries[e].hash
	for listed, at := s.byKey.first(hash); listed != 0; listed, at = s.byKey.next(hash, at) {
		if index(listed) == e {
			s.byKey.remove(at)
			return
		}
	}
}

// open makes a key's entry, as the newest in the queue.
func (s *streamTable[T]) open(hash keyHash, key string) index {
	e := s.freeEntry
	if e == 0 {
		e = index(len(s.entries))
		s.entries = append(s.entries, entry{})
	}
	s.freeEntry = s.entries[e].newer
	s.entries[e] = entry{key: key, hash: hash}
	s.byKey.insert(hash, uint64(e))
	s.keys++
	s.enqueue(e, s.entries[0].older)
	return e
}

// append adds a tuple to an entry. The serial is the number of probes launched so far.
func (s *streamTable[T]) append(e index, ticket T, serial int64) {
	t := s.freeTuple
	if t == 0 {
		t = index(len(s.tuples))
		s.tuples = append(s.tuples, tuple[T]{})
	}
	s.freeTuple = s.tuples[t].next
	s.tuples[t] = tuple[T]{ticket: ticket}
	en := &s.entries[e]
	if en.first == 0 {
		en.first = t
	} else {
		s.tuples[en.last].next = t
	}
	en.last = t
	en.serial = serial
	en.count++
	s.tupleCount++
}

// enqueue links e in behind another entry; behind 0 it is the oldest.
func (s *streamTable[T]) enqueue(e, behind index) {
	en := &s.entries[e]
	en.older = behind
	en.newer = s.entries[behind].newer
	en.probedAt = 0
	s.entries[en.older].newer = e
	s.entries[en.newer].older = e
	s.queued++
}

// requeue makes an entry that a probe has not resolved the oldest. A key is never queued twice, so if it has
// a newer entry, whose probe is later too, the tuples go there.
func (s *streamTable[T]) requeue(e index) {
	en := &s.entries[e]
	newer := s.find(en.hash, en.key)
	if newer == 0 {
		s.byKey.insert(en.hash, uint64(e))
	}
	if newer == 0 || newer == e {
		s.enqueue(e, 0)
		return
	}
	successor := &s.entries[newer]
	s.tuples[en.last].next = successor.first
	successor.first = en.first
	successor.count += en.count
	if successor.probedAt == 0 {
		s.dequeue(newer, 0)
		s.enqueue(newer, 0)
	}
	s.free(e)
}

// dequeue takes an entry out of the queue for a probe that began at some moment. It stays in H_S.
func (s *streamTable[T]) dequeue(e index, at moment) {
	en := &s.entries[e]
	s.entries[en.older].newer = en.newer
	s.entries[en.newer].older = en.older
	en.probedAt = at
	s.queued--
}

func (s *streamTable[T]) oldest() index { return s.entries[0].newer }

// release emits the tuples of an entry that is out of the queue, in the order they came, and frees it.
func (s *streamTable[T]) release(e index, rows Rows, emit func(T, Rows)) {
	en := &s.entries[e]
	for t := en.first; t != 0; {
		tu := s.tuples[t]
		s.tuples[t] = tuple[T]{next: s.freeTuple}
		s.freeTuple = t
		t = tu.next
		emit(tu.ticket, rows)
	}
	s.unlist(e)
	s.tupleCount -= int(en.count)
	s.free(e)
}

func (s *streamTable[T]) free(e index) {
	s.keys--
	s.entries[e] = entry{newer: s.freeEntry}
	s.freeEntry = e
}
