package multijoin

import "slices"

// A Batch is copies of some records of one stream, for AddBatch. It holds no pointers but to its two
// buffers, which Reset keeps. Any goroutine may fill one. The zero value is empty.
type Batch struct {
	data  []byte
	items []batchItem
}

type batchItem struct {
	time       Time
	start, end int // of its body in data
}

// Append copies a record.
func (b *Batch) Append(r Record) {
	start := len(b.data)
	b.data = appendPart(b.data, &r)
	b.items = append(b.items, batchItem{r.Time, start, len(b.data)})
}

// DropBefore removes the records from before a time.
func (b *Batch) DropBefore(t Time) {
	b.items = slices.DeleteFunc(b.items, func(it batchItem) bool { return it.time < t })
}

// DropFunc removes the records for whose places, counted from 0, unwanted is true. It asks about each, in order.
func (b *Batch) DropFunc(unwanted func(place int) bool) {
	kept := b.items[:0]
	for place, it := range b.items {
		if !unwanted(place) {
			kept = append(kept, it)
		}
	}
	b.items = kept
}

// Reset empties the batch.
func (b *Batch) Reset() {
	const maxKept = 1 << 20 // without a limit, the buffer would stay as large as one huge record made it
	b.data = b.data[:0]
	b.items = b.items[:0]
	if cap(b.data) > maxKept {
		b.data = nil
	}
}

func (b *Batch) body(it batchItem) string { return borrow(b.data[it.start:it.end]) }
