// Package flow is what the stages pass to each other: batches of rows, and the inputs that they came from.
//
// These always hold:
//
//   - A batch belongs to one task, and to one stage at a time.
//   - No stage reorders batches. So a partition's checkpoint is simply where its last committed batch ended.
//   - A stage may cut a batch into pieces, but never parts the rows of one record, which are committed together.
//     A batch without rows is never cut: the recovery of a stream join relies on that.
//   - Every record ends in one of four ways: as rows, skipped, waiting for a master row, or as a dead letter.
//   - A stage holds a bounded number of bytes and takes no more while it is full, which in the end stops the fetching.
package flow

import (
	"unsafe"

	"github.com/enrichd/enrichd/internal/data/value"
)

// TupleHeaderBytes is what a tuple takes in a batch, beside its data.
const TupleHeaderBytes = int(unsafe.Sizeof(value.Tuple("")))

// A Batch is what some consecutive records of an input have become so far.
type Batch struct {
	*Input
	From, To int // the records, by their index in the input

	RecordOf []int32       // by row, ascending
	Tuples   []value.Tuple // Width for each row: one for each stream, and for each unnest and lookup so far
	Tags     []Tag         // by row; it may be shorter than the rows, and the others then have the zero Tag
	Width    int
	Payload  int // the bytes that the tuples point to

	Outcomes // of the records that have no rows
}

// Rows returns the number of rows.
func (b *Batch) Rows() int { return len(b.RecordOf) }

// Row returns the tuples of row i.
func (b *Batch) Row(i int) []value.Tuple { return b.Tuples[i*b.Width : (i+1)*b.Width] }

// EndOfRecord returns the row after the last one that has the same record as row i.
func (b *Batch) EndOfRecord(i int) int {
	record := b.RecordOf[i]
	for i < len(b.RecordOf) && b.RecordOf[i] == record {
		i++
	}
	return i
}

// Cut gives up the records that lie wholly before a row, for a piece that goes on ahead.
// It returns where that piece ends, and the outcomes that go with it.
func (b *Batch) Cut(row int) (to int, outcomes Outcomes) {
	to = b.To
	if row < b.Rows() {
		to = int(b.RecordOf[row])
	}
	b.From = to
	return to, b.takeBefore(to)
}

// Size returns the bytes that the batch keeps alive.
func (b *Batch) Size() int {
	rows := 4*cap(b.RecordOf) + 2*cap(b.Tags) + TupleHeaderBytes*cap(b.Tuples) + b.Payload
	outcomes := OutcomeBytes * (len(b.Dead) + len(b.Waiting))
	return rows + outcomes + b.SizeWithPiece(b.To)
}
