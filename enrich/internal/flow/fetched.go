package flow

import (
	"time"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// Fetched is the origin of consecutive messages of one partition, as a stream has read them.
type Fetched struct {
	Lease    *store.Lease // nil in a preview
	Stream   *plan.Stream
	Messages *kafka.Batch
	Count    int   // of the messages, the first so many are read; the others lie past the end of the run
	Next     int64 // the offset at which reading goes on

	readAt     time.Time
	timestamps []int64 // see DropMessages
}

// NewFetched returns the origin of all messages of a batch.
func NewFetched(lease *store.Lease, stream *plan.Stream, messages *kafka.Batch) *Fetched {
	return &Fetched{
		Lease:    lease,
		Stream:   stream,
		Messages: messages,
		Count:    messages.Len(),
		Next:     messages.Next,
		readAt:   time.Now(),
	}
}

// Len is part of Origin.
func (f *Fetched) Len() int { return f.Count }

// Progress moves the partition's checkpoint past the records.
func (f *Fetched) Progress(_, to int) store.Progress {
	next := f.Next
	if to < f.Count {
		next = f.Messages.Offset(to)
	}
	return store.Progress{Lease: f.Lease, Next: []int64{next}}
}

// Envelope is part of Origin.
func (f *Fetched) Envelope(i int) deadletter.Envelope {
	partition := f.Messages.Partition
	message := deadletter.Message{Stream: f.Stream.Name.Value, Topic: partition.Topic, Partition: partition.Index}
	FillMessage(&message, f.Messages.Record(i))
	return deadletter.Envelope{Message: message}
}

// FillMessage gives a message the offset and the contents of a record. It does not copy the bytes.
func FillMessage(m *deadletter.Message, r kafka.Record) {
	m.Offset = r.Offset
	m.Timestamp = r.Timestamp
	m.Key = r.Key
	m.Value = r.Value
	m.Headers = record.HeadersJSON(r.Headers)
}

// AppendName is part of Origin.
func (f *Fetched) AppendName(dst []byte, i int) []byte {
	partition := f.Messages.Partition
	return AppendPlace(dst, partition.Topic, partition.Index, f.Messages.Offset(i))
}

// Partition is part of Origin.
func (f *Fetched) Partition(int) int32 { return f.Messages.Partition.Index }

// Place is part of Origin.
func (f *Fetched) Place(i int) store.Place {
	r := f.Messages.Record(i)
	return store.Place{Partition: f.Lease.Number(f.Partition(i)), Offset: r.Offset, Millis: r.Timestamp}
}

// Size is part of Origin.
func (f *Fetched) Size() int { return f.Messages.Size() }

// Release is part of Origin.
func (f *Fetched) Release() {}

// ReadAt is part of Timestamped.
func (f *Fetched) ReadAt() time.Time { return f.readAt }

// Timestamp is part of Timestamped.
func (f *Fetched) Timestamp(i int) int64 {
	if f.timestamps != nil {
		return f.timestamps[i*len(f.timestamps)/f.Count]
	}
	return f.Messages.Record(i).Timestamp
}

// DropMessages frees the messages, once no record can have a row or become a dead letter any more.
// A few timestamps are kept for the latency figures.
func (f *Fetched) DropMessages() {
	const kept = 16
	f.timestamps = make([]int64, min(f.Count, kept))
	for i := range f.timestamps {
		f.timestamps[i] = f.Messages.Record(i * f.Count / len(f.timestamps)).Timestamp
	}
	f.Messages = &kafka.Batch{Partition: f.Messages.Partition, Next: f.Messages.Next}
}
