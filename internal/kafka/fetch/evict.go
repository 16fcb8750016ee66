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

// reprieved returns the needed feed that holds the most, or nil. It is neither
// counted nor evicted: otherwise a batch larger than the overdraft could be
// dropped for another feed's sake each time, just before it is polled.
func (r *Reader) reprieved() (most *Feed) {
	for _, f := range r.feeds {
		if f.needed && (most == nil || f.held > most.held) {
			most = f
		}
	}
	return most
}

// ceiling is the value of r.fetched at which even urgent feeds have to wait.
func (r *Reader) ceiling(reprieved *Feed) int {
	ceiling := r.options.BufferBytes + overdraftBytes
	if reprieved != nil {
		ceiling += reprieved.held
	}
	return ceiling
}

// crowded reports whether no further compressed entry should be started.
func (r *Reader) crowded() bool {
	return r.parked >= max(minParkedBytes, r.options.BufferBytes/2)
}

func (r *Reader) makeRoomToFetch() {
	if r.fetched < r.ceiling(nil) {
		return
	}
	reprieved := r.reprieved()
	for f := range r.victims() {
		if r.fetched < r.ceiling(reprieved) {
			return
		}
		if f != reprieved && f.held > 0 {
			f.rewind()
		}
	}
}

func (r *Reader) makeRoomToInflate(needed *Feed) {
	for f := range r.victims() {
		if !r.crowded() {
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
