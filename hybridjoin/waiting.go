package hybridjoin

import "unsafe"

// An index is a place in one of waiting's slabs. Place 0 is the queue's sentinel, and otherwise means none.
type index int32

// waiting is H_S and the queue. Entries and tuples lie in two slabs and link by index, so that
// nothing is allocated for a tuple.
type waiting[T any] struct {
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

func (w *waiting[T]) reset() {
	*w = waiting[T]{entries: make([]entry, 1), tuples: make([]tuple[T], 1)}
}

// bytes returns the memory in use, and reserved that which the slabs hold on to.
func (w *waiting[T]) bytes() int64    { return w.cost(w.keys, w.tupleCount) }
func (w *waiting[T]) reserved() int64 { return w.cost(len(w.entries), len(w.tuples)) }

func (w *waiting[T]) cost(keys, tuples int) int64 {
	slabs := int64(keys)*int64(unsafe.Sizeof(entry{})) + int64(tuples)*int64(unsafe.Sizeof(tuple[T]{}))
	return slabs + slabs/8 + int64(keys)*slotBytes // a slab grows by a quarter at a time
}

// find returns the entry that a key's new tuples join, or 0.
func (w *waiting[T]) find(hash keyHash, key string) index {
	e, at := w.byKey.first(hash)
	for e != 0 && w.entries[e].key != key {
		e, at = w.byKey.next(hash, at)
	}
	return index(e)
}

// unlist hides an entry from find, unless it is hidden already.
func (w *waiting[T]) unlist(e index) {
	hash := w.entries[e].hash
	for listed, at := w.byKey.first(hash); listed != 0; listed, at = w.byKey.next(hash, at) {
		if index(listed) == e {
			w.byKey.remove(at)
			return
		}
	}
}

// open makes a key's entry, as the newest in the queue.
func (w *waiting[T]) open(hash keyHash, key string) index {
	e := w.freeEntry
	if e == 0 {
		e = index(len(w.entries))
		w.entries = append(w.entries, entry{})
	}
	w.freeEntry = w.entries[e].newer
	w.entries[e] = entry{key: key, hash: hash}
	w.byKey.insert(hash, uint64(e))
	w.keys++
	w.enqueue(e, w.entries[0].older)
	return e
}

func (w *waiting[T]) append(e index, ticket T, serial int64) {
	t := w.freeTuple
	if t == 0 {
		t = index(len(w.tuples))
		w.tuples = append(w.tuples, tuple[T]{})
	}
	w.freeTuple = w.tuples[t].next
	w.tuples[t] = tuple[T]{ticket: ticket}
	en := &w.entries[e]
	if en.first == 0 {
		en.first = t
	} else {
		w.tuples[en.last].next = t
	}
	en.last = t
	en.serial = serial
	en.count++
	w.tupleCount++
}

// enqueue links e in behind another entry; behind 0 it is the oldest.
func (w *waiting[T]) enqueue(e, behind index) {
	en := &w.entries[e]
	en.older = behind
	en.newer = w.entries[behind].newer
	en.probedAt = 0
	w.entries[en.older].newer, w.entries[en.newer].older = e, e
	w.queued++
}

// requeue makes an entry that a probe has not settled the oldest. A key is never queued twice, so if it has
// a newer entry, whose probe is later too, the tuples go there.
func (w *waiting[T]) requeue(e index) {
	en := &w.entries[e]
	newer := w.find(en.hash, en.key)
	if newer == 0 {
		w.byKey.insert(en.hash, uint64(e))
	}
	if newer == 0 || newer == e {
		w.enqueue(e, 0)
		return
	}
	heir := &w.entries[newer]
	w.tuples[en.last].next = heir.first
	heir.first = en.first
	heir.count += en.count
	if heir.probedAt == 0 {
		w.dequeue(newer, 0)
		w.enqueue(newer, 0)
	}
	w.free(e)
}

func (w *waiting[T]) dequeue(e index, at moment) {
	en := &w.entries[e]
	w.entries[en.older].newer, w.entries[en.newer].older = en.newer, en.older
	en.probedAt = at
	w.queued--
}

func (w *waiting[T]) oldest() index { return w.entries[0].newer }

// release emits the tuples of an entry that is out of the queue, in the order they came, and frees it.
func (w *waiting[T]) release(e index, rows Rows, emit func(T, Rows)) {
	en := &w.entries[e]
	for t := en.first; t != 0; {
		tu := w.tuples[t]
		w.tuples[t] = tuple[T]{next: w.freeTuple}
		w.freeTuple = t
		t = tu.next
		emit(tu.ticket, rows)
	}
	w.unlist(e)
	w.tupleCount -= int(en.count)
	w.free(e)
}

func (w *waiting[T]) free(e index) {
	w.keys--
	w.entries[e], w.freeEntry = entry{newer: w.freeEntry}, e
}
