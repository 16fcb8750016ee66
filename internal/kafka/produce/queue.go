package produce

import "slices"

// fullBatchBytes is the size of a batch before compression. Larger ones gain
// little, and cost their readers memory.
const fullBatchBytes = 512 << 10

// outbox is the messages for one partition, as their indexes, in order.
type outbox struct {
	partition int32
	queue     []int32
	head      int // what comes before it in queue is settled

	maxBytes int // of a message, as the topic was said to take
	room     int // the bytes of records in a batch; less if the broker showed that it takes less
	window   int // if positive, the most messages in a batch, while a bad one is sought

	batch      []int32 // in flight: the start of waiting()
	batchBytes int
}

func (o *outbox) waiting() []int32 { return o.queue[o.head:] }
func (o *outbox) done() bool       { return o.head == len(o.queue) }

// reset empties the outbox. It keeps what it has learnt, unless the topic's limit has changed.
func (o *outbox) reset(maxBytes int) {
	o.queue = o.queue[:0]
	o.head = 0
	o.window = 0
	if o.maxBytes != maxBytes {
		o.maxBytes, o.room = maxBytes, min(maxBytes+recordOverhead, fullBatchBytes)
	}
}

// cut chooses the next batch. A message that exceeds the room goes alone.
func (o *outbox) cut(messages []Message) {
	o.batch = o.waiting()
	o.batchBytes = 0
	if o.window > 0 {
		o.batch = o.batch[:min(o.window, len(o.batch))]
	}
	for n, i := range o.batch {
		size := messages[i].size() + recordOverhead
		if n > 0 && o.batchBytes+size > o.room {
			o.batch = o.batch[:n]
			return
		}
		o.batchBytes += size
	}
}

// advance settles the batch.
func (o *outbox) advance() {
	o.head += len(o.batch)
	o.window = min(2*o.window, len(o.queue))
}

// drop settles the messages at some positions of the batch, and leaves the others waiting.
func (o *outbox) drop(bad []bool) {
	free := len(o.batch)
	for at, i := range slices.Backward(o.batch) {
		if !bad[at] {
			free--
			o.batch[free] = i
		}
	}
	o.head += free
}
