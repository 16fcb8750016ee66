package produce

import (
	"math"
	"slices"
	"time"
)

// fullBatchBytes is the size of a batch before compression. Larger ones gain
// little, and cost their readers memory. Two of them fit in a request.
const fullBatchBytes = 500 << 10

// queue is the messages for one partition, in order.
type queue struct {
	partition int32
	indexes   []int32 // in delivery.messages
	head      int     // the messages before it are acknowledged or refused

	maxMessageBytes int // by the topic's setting
	maxBatchBytes   int // of a batch's records; lowered when the broker calls a batch too large
	maxCount        int // if positive, the most messages in a batch, while an invalid one is sought by bisection

	batch      []int32 // in flight: the start of pending()
	batchBytes int
	stamp      stamp // of the batch; its sequence number is always that of the message at head
	retry      retry

	leaderlessSince time.Time // zero while the partition has a leader
	diverting       bool      // the log says that messages without a key go elsewhere
}

// A stamp is what a batch's header says of its origin. A batch that is sent again keeps it.
type stamp struct {
	identity identity
	sequence int32
	millis   int64
}

// retry is what has become of the attempts to send the head of a queue. An acknowledgement clears it.
//
// A broker recognizes a batch that it has written only by its first and last sequence number. So a batch without a
// verdict is sent again as it was. It is cut shorter only if it seems too large, and that can be a mistake:
//
//	messages 0-99 are written, but the connection breaks, and again on the retry
//	messages 0-49 are sent, and are out of order, since the broker expects 100
//	messages 0-99 are sent once more, and acknowledged as a duplicate
//
// That is why the lengths of all batches without a verdict are kept.
type retry struct {
	length     int   // if positive, that of the next batch
	inDoubt    bool  // some batch may have been written
	lengths    []int // of such batches, less those that the broker has called out of order
	outOfOrder bool  // the broker has called one so; lengths then only shrinks, so that the search ends

	alone     bool // the batch shares no request
	restamped bool // the broker has refused a timestamp
	restarts  int  // of the sequence
}

func (q *queue) pending() []int32 { return q.indexes[q.head:] }
func (q *queue) done() bool       { return q.head == len(q.indexes) }

// reset empties the queue. It keeps maxBatchBytes, unless the topic's limit has changed.
func (q *queue) reset(maxBytes int) {
	q.indexes = q.indexes[:0]
	q.head = 0
	q.maxCount = 0
	q.retry = retry{}
	if q.maxMessageBytes != maxBytes {
		q.maxMessageBytes = maxBytes
		q.maxBatchBytes = min(maxBytes+recordOverhead, fullBatchBytes)
	}
}

// cut chooses the next batch, of at most maxBytes unless it is a retry. A larger message is a batch of its own.
func (q *queue) cut(messages []Message, maxBytes int, current identity) {
	if !q.retry.inDoubt && q.stamp.identity != current {
		q.stamp = stamp{identity: current}
	}
	if q.retry.length == 0 || q.stamp.millis == 0 {
		q.stamp.millis = time.Now().UnixMilli()
	}
	q.batch = q.pending()
	q.batchBytes = 0
	maxBytes = min(maxBytes, q.maxBatchBytes)
	if q.retry.length > 0 {
		q.batch = q.batch[:q.retry.length]
		maxBytes = math.MaxInt
	} else if q.maxCount > 0 {
		q.batch = q.batch[:min(q.maxCount, len(q.batch))]
	}
	for n, i := range q.batch {
		size := messages[i].Size() + recordOverhead
		if n > 0 && q.batchBytes+size > maxBytes {
			q.batch = q.batch[:n]
			return
		}
		q.batchBytes += size
	}
}

// acknowledge removes the batch, which the broker has written.
func (q *queue) acknowledge() {
	q.stamp.sequence = (q.stamp.sequence + int32(len(q.batch))) & math.MaxInt32 // it wraps to 0
	q.advance()
}

// advance removes the batch from the queue.
func (q *queue) advance() {
	q.head += len(q.batch)
	q.maxCount = min(2*q.maxCount, len(q.indexes))
	q.retry = retry{}
}

// doubt notes that the batch may or may not have been written.
func (q *queue) doubt() {
	r := &q.retry
	r.length = len(q.batch)
	r.inDoubt = true
	if !r.outOfOrder && !slices.Contains(r.lengths, r.length) {
		r.lengths = append(r.lengths, r.length)
	}
}

// recut lets the next batch be shorter than the last.
func (q *queue) recut() { q.retry.length = 0 }

// tryOtherLength answers "out of order" with another batch that may have been written, if there is one.
func (q *queue) tryOtherLength() bool {
	r := &q.retry
	r.outOfOrder = true
	r.lengths = slices.DeleteFunc(r.lengths, func(n int) bool { return n == len(q.batch) })
	if len(r.lengths) == 0 {
		return false
	}
	r.length = r.lengths[0]
	r.lengths = r.lengths[1:]
	return true
}

// forgetDoubts lets the queue take up the session's identity. The caller must have replaced the queue's own there.
func (q *queue) forgetDoubts() { q.retry = retry{restarts: q.retry.restarts} }

// drop removes the messages at some positions of the batch. The others stay in order at the head of the queue.
func (q *queue) drop(bad []bool) {
	free := len(q.batch)
	for at, i := range slices.Backward(q.batch) {
		if !bad[at] {
			free--
			q.batch[free] = i
		}
	}
	q.head += free
	q.retry = retry{}
}
