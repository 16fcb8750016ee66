package kafka

import "slices"

// Builder makes batches of records that are still in Kafka's encoding. It reuses its buffers, so that each Batch is
// allocated once, at its final size. The zero value is empty.
type Builder struct {
	draft Batch
}

// Reset drops the records, and keeps the buffers.
func (b *Builder) Reset() { b.draft = Batch{data: b.draft.data[:0], starts: b.draft.starts[:0]} }

// Len returns the number of records added since Reset.
func (b *Builder) Len() int { return len(b.draft.starts) }

// Size returns the bytes that those records take.
func (b *Builder) Size() int { return len(b.draft.data) + 4*len(b.draft.starts) }

// Add copies a record. Its body (key, value and headers) must be valid.
func (b *Builder) Add(offset, timestamp int64, body []byte) { b.draft.add(offset, timestamp, body) }

// Build copies the records into a Batch, whose Partition and Next the caller sets.
func (b *Builder) Build() *Batch {
	batch := &Batch{firstOffset: b.draft.firstOffset, firstTimestamp: b.draft.firstTimestamp}
	if b.Len() > 0 {
		batch.data = slices.Clone(b.draft.data)
		batch.starts = slices.Clone(b.draft.starts)
	}
	return batch
}

// Headroom is the bytes that a Batch needs before the body of its first record.
const Headroom = 2

// WrapRecord makes a Batch of one record without copying it. It takes over buffer, in which a valid body follows
// Headroom spare bytes. The caller sets Partition and Next.
func WrapRecord(offset, timestamp int64, buffer []byte) *Batch {
	b := &Batch{data: buffer[:0]}
	b.add(offset, timestamp, nil) // fills the headroom
	b.data = buffer
	return b
}
