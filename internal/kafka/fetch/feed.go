package fetch

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Feed is one partition of a Reader. Its methods belong to the Reader's consumer,
// except End.
type Feed struct {
	reader    *Reader
	partition kafka.Partition
	end       atomic.Int64 // -1 until the first reply

	walker walker // the consumer's own

	// The rest is guarded by reader.mu.
	topicID  string
	rawID    [16]byte    // topicID for requests; zero if the broker gives none
	leader   string      // "" while it has to be located
	layout   conn.Layout // in which the leader was found
	located  time.Time
	locating bool // an inquiry is under way

	epochs  epochs
	resumed int64      // the Offset of the Position given to Resume, if that has an epoch
	history []Position // the furthest that it has fetched in each epoch, in order

	replica         replica
	leaderOnlyUntil time.Time

	arrived  []chunk // not yet taken by the walker
	held     int     // the cost of those and of the walker's
	fetchAt  int64   // the offset after them
	largest  int     // the largest entry of the latest reply that had any
	caughtUp bool    // the latest reply reached the end of the log
	asked    *part   // its share of a request in flight, or nil
	served   uint64  // Reader.arrivals when it last got records
	needed   bool    // from Need until the next Batch

	logEnd logEnd

	notBefore    time.Time     // of the next request
	failures     int           // in a row
	failure      error         // the latest of them
	emptyReplies int           // replies in a row that should have had records
	remoteWait   time.Duration // how long the broker gets for a read from remote storage; 0 for the usual
	outOfRange   bool          // the leader says so of fetchAt, which locate has yet to confirm
	undecodable  bool          // Poll met a corrupt entry; only a successful Poll ends this failure
	fatal        error         // returned after the buffered records
	closed       bool
}

// logEnd is where a reply said that a partition's log ends, open transactions included.
type logEnd struct {
	offset int64
	sent   time.Time // when the request left; it orders the replies, even if Options.Now stands still
	stamp  time.Time // the same moment by Options.Now
}

// Poll returns the next records, or nil if there are none to be had now. It never
// waits for the network. An error is permanent: *OffsetsDeletedError,
// *OffsetAheadError, *TruncatedError or *TopicRecreatedError.
//
// A feed may have to wait for memory that other feeds hold. Poll them all, or
// call Need.
func (f *Feed) Poll() (*kafka.Batch, error) {
	r := f.reader
	w := &f.walker
	mayDecompress, fatal := f.beginPoll()
	if len(w.chunks) == 0 {
		return nil, fatal
	}

	parkedBefore := w.cursor.cost()
	batch, err := w.walk(&r.scratch, mayDecompress)
	r.parked += w.cursor.cost() - parkedBefore

	more := f.endPoll(batch, err)
	freed := w.cursor.cost() < parkedBefore // other feeds may have waited for that memory
	if more || freed {
		signal(r.ready)
	}
	return batch, nil
}

// beginPoll hands the chunks that have arrived to the walker, and evicts other feeds if this one is needed.
func (f *Feed) beginPoll() (mayDecompress bool, fatal error) {
	r := f.reader
	w := &f.walker
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.oversized > 0 {
		r.fetched -= r.oversized
		r.oversized = 0
		signal(r.wake)
	}
	w.chunks = append(w.chunks, f.arrived...)
	clear(f.arrived)
	f.arrived = f.arrived[:0]
	// The feed's own cursor counts against it, so that when memory is short it
	// passes its turn on at the end of an entry.
	mayDecompress = !r.parkedFull()
	if f.needed && len(w.chunks) == 0 {
		r.makeRoomToFetch()
	} else if f.needed && !mayDecompress && w.cursor.left == 0 {
		r.makeRoomToDecompress(f)
		mayDecompress = true
	}
	return mayDecompress, f.fatal
}

// endPoll accounts for the outcome of a walk, and reports whether the feed should be polled again at once.
func (f *Feed) endPoll(batch *kafka.Batch, err error) (more bool) {
	r := f.reader
	r.mu.Lock()
	defer r.mu.Unlock()
	if f.walker.freed > 0 {
		f.release(f.walker.freed)
		f.walker.freed = 0
	}
	if err != nil {
		f.rewind() // the bytes may have been damaged on their way
		f.undecodable = true
		f.fail(fmt.Errorf("%v: %w", f.partition, err))
	} else if batch != nil && f.undecodable {
		f.undecodable = false
		f.succeed()
	}
	if batch == nil {
		return false
	}
	batch.Partition = f.partition
	f.needed = false
	if size := batch.Size(); size > maxRequestBytes {
		r.fetched += size
		r.oversized = size
	}
	return f.held > 0 || r.oversized > 0 || f.fatal != nil
}

// Need says that the consumer cannot go on without this feed, which is then
// fetched even if others hold the whole buffer. It lasts until Poll returns a
// Batch; poll the feed after each signal on Ready.
func (f *Feed) Need() {
	r := f.reader
	r.mu.Lock()
	defer r.mu.Unlock()
	if f.closed {
		return
	}
	switch {
	case f.needed:
	case f.held > 0:
		signal(r.ready)
	default:
		signal(r.wake)
	}
	f.needed = true
	if f.held == 0 {
		r.makeRoomToFetch()
	}
}

// End returns the last stable offset of the latest reply, if there has been one.
// Any goroutine may call it.
func (f *Feed) End() (offset int64, known bool) {
	end := f.end.Load()
	return max(end, 0), end >= 0
}

// EmptyUntil returns the latest time at which the log is known to have had nothing, committed or not,
// from an offset on. It is the zero time if there is no such knowledge.
func (f *Feed) EmptyUntil(offset int64) time.Time {
	f.reader.mu.Lock()
	defer f.reader.mu.Unlock()
	if f.logEnd.offset > offset {
		return time.Time{}
	}
	return f.logEnd.stamp
}

// Close stops fetching the partition and frees its part of the buffer.
func (f *Feed) Close() {
	r := f.reader
	r.mu.Lock()
	defer r.mu.Unlock()
	f.rewind()
	f.succeed()
	f.closed = true
	f.needed = false
	r.feeds = slices.DeleteFunc(r.feeds, func(other *Feed) bool { return other == f })
	signal(r.ready) // others may have waited for its memory
}

// The methods below need reader.mu. Those that touch a walker belong to the consumer.

// rewind drops all that is buffered, so that it is fetched again.
func (f *Feed) rewind() {
	f.reader.parked -= f.walker.cursor.cost()
	f.walker = walker{position: f.walker.position}
	f.arrived = nil
	f.asked = nil // a long poll must not hold the feed up now
	f.release(f.held)
	f.fetchAt = f.walker.position
	f.trimHistory()
	f.caughtUp = false
	f.outOfRange = false
	f.fatal = nil
}

func (f *Feed) release(cost int) {
	f.held -= cost
	f.reader.fetched -= cost
	signal(f.reader.wake)
}

// fail reports an outage. The feed pauses, and then looks for its leader anew.
func (f *Feed) fail(err error) {
	if f.failures == 0 {
		f.reader.failing++
	}
	f.notBefore = time.Now().Add(backoff.Delay(f.failures))
	f.failures++
	f.failure = err
	f.leader = ""
	f.replica = replica{}
	f.caughtUp = false
	f.reader.outage.Failed(err)
}

// succeed ends the feed's part in an outage.
func (f *Feed) succeed() {
	if f.failures == 0 {
		return
	}
	f.failures = 0
	f.reader.failing--
	if f.reader.failing == 0 {
		f.reader.outage.Over()
	}
}
