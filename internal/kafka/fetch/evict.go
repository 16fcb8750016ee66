package fetch

import (
	"iter"
	"math/rand/v2"
)

// A join needs the head of every partition, and a broker sends no less than a
// producer's whole batch. So that memory does not grow with the partition count,
// a needed feed makes others drop what they hold; they fetch it again later.
//
// Everything here needs the Reader's mu, and making room is for the consumer.

const (
	// overdraftBytes is what urgent feeds may fetch beyond BufferBytes.
	overdraftBytes = 8 << 20
	// minParkedBytes is what half-polled compressed batches may always hold.
	minParkedBytes = 8 << 20
)

// protectedFeed returns the needed feed that holds the most, or nil. It is neither
// counted nor evicted: otherwise a batch larger than the overdraft could be
// dropped for another feed's sake each time, just before it is polled.
func (r *Reader) protectedFeed() (most *Feed) {
	for _, f := range r.feeds {
		if f.needed && (most == nil || f.held > most.held) {
			most = f
		}
	}
	return most
}

// ceiling is the value of r.fetched at which even urgent feeds have to wait.
func (r *Reader) ceiling(protected *Feed) int {
	ceiling := r.options.BufferBytes + overdraftBytes
	if protected != nil {
		ceiling += protected.held
	}
	return ceiling
}

// parkedFull reports whether the cursors hold so much that no further compressed entry should be started.
func (r *Reader) parkedFull() bool {
	return r.parked >= max(minParkedBytes, r.options.BufferBytes/2)
}

// makeRoomToFetch evicts feeds until an urgent one may be fetched.
func (r *Reader) makeRoomToFetch() {
	if r.fetched < r.ceiling(nil) {
		return
	}
	protected := r.protectedFeed()
	for f := range r.victims() {
		if r.fetched < r.ceiling(protected) {
			return
		}
		if f != protected && f.held > 0 {
			f.rewind()
		}
	}
}

// makeRoomToDecompress evicts feeds that are inside a compressed entry, until another may be started.
func (r *Reader) makeRoomToDecompress(needed *Feed) {
	for f := range r.victims() {
		if !r.parkedFull() {
			return
		}
		if f != needed && f.walker.cursor.cost() > 0 {
			f.rewind()
		}
	}
}

// victims yields the feeds, the needed ones last. It starts at random: a join
// visits its feeds in a cycle, so the least recently used is the next it wants.
func (r *Reader) victims() iter.Seq[*Feed] {
	return func(yield func(*Feed) bool) {
		first := rand.IntN(len(r.feeds))
		for _, needed := range [...]bool{false, true} {
			for i := range r.feeds {
				if f := r.feeds[(first+i)%len(r.feeds)]; f.needed == needed && !yield(f) {
					return
				}
			}
		}
	}
}
