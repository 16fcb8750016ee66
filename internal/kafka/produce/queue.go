package produce

import "slices"

// fullBatchBytes is the size of a batch before compression. Larger ones gain
// little, and cost their readers memory.
const fullBatchBytes = 512 << 10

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
}

func (q *queue) pending() []int32 { return q.indexes[q.head:] }
func (q *queue) done() bool       { return q.head == len(q.indexes) }

// reset empties the queue. It keeps maxBatchBytes, unless the topic's limit has changed.
func (q *queue) reset(maxBytes int) {
	q.indexes = q.indexes[:0]
	q.head = 0
	q.maxCount = 0
	if q.maxMessageBytes != maxBytes {
		q.maxMessageBytes = maxBytes
		q.maxBatchBytes = min(maxBytes+recordOverhead, fullBatchBytes)
	}
}

// cut chooses the next batch. A message that exceeds maxBatchBytes goes alone.
func (q *queue) cut(messages []Message) {
	q.batch = q.pending()
	q.batchBytes = 0
	if q.maxCount > 0 {
		q.batch = q.batch[:min(q.maxCount, len(q.batch))]
	}
	for n, i := range q.batch {
		size := messages[i].size() + recordOverhead
		if n > 0 && q.batchBytes+size > q.maxBatchBytes {
			q.batch = q.batch[:n]
			return
		}
		q.batchBytes += size
	}
}

// advance removes the batch from the queue.
func (q *queue) advance() {
	q.head += len(q.batch)
	q.maxCount = min(2*q.maxCount, len(q.indexes))
}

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
}
