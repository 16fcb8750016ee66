package flow

import (
	"slices"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/value"
)

// MaxRows is the most rows that one record may have at any stage.
const MaxRows = 100_000

// A Tag says which branch a row is on, and whether it has been left out. The stages of a branch pass the rows of other
// branches by. So one chain of stages serves all outputs, and a record's rows stay together and in order.
type Tag uint16

// LeftOut marks a row that no output is to get, and that goes on only because an upsert may have to remove the stored
// row of its key. It is unnested, since the key may be an element's, but never looked up.
const LeftOut Tag = 1 << 8

// NoElement marks a row that is left out because an array is empty. An upsert whose key needs the element ignores it.
const NoElement Tag = 1 << 9

// TagOf returns the tag of a branch's ordinary rows.
func TagOf(branch plan.Branch) Tag { return Tag(branch) }

// Branch returns the branch.
func (t Tag) Branch() plan.Branch { return plan.Branch(t &^ (LeftOut | NoElement)) }

// IsLeftOut reports whether the tag has LeftOut.
func (t Tag) IsLeftOut() bool { return t&LeftOut != 0 }

// Tag returns the tag of a row.
func (b *Batch) Tag(row int) Tag {
	if row < len(b.Tags) {
		return b.Tags[row]
	}
	return 0
}

// SetTag sets the tag of a row. A batch whose tags are all zero takes no room for them.
func (b *Batch) SetTag(row int, tag Tag) {
	if row >= len(b.Tags) {
		if tag == 0 {
			return
		}
		b.Tags = append(b.Tags, make([]Tag, row+1-len(b.Tags))...)
	}
	b.Tags[row] = tag
}

// NewPiece returns a batch without rows, for the records of b that have not been cut off yet.
func (b *Batch) NewPiece(width, rows int) *Batch {
	return &Batch{
		Input:    b.Input,
		From:     b.From,
		Width:    width,
		RecordOf: make([]int32, 0, rows),
		Tuples:   make([]value.Tuple, 0, rows*width),
	}
}

// EndPiece makes a piece end before a row of b, and gives it the outcomes of its records.
func (b *Batch) EndPiece(piece *Batch, row int) {
	to, earlier := b.Cut(row)
	piece.To = to
	piece.Merge(earlier)
	if row == b.Rows() {
		piece.Payload += b.Payload
	}
}

// Reserve makes room for more rows in one step, where many steps would leave several times as much garbage.
func (b *Batch) Reserve(rows int) {
	b.RecordOf = slices.Grow(b.RecordOf, rows)
	b.Tuples = slices.Grow(b.Tuples, rows*b.Width)
}

// Extend adds a row that has one more tuple than an earlier stage's.
func (b *Batch) Extend(record int32, tag Tag, row []value.Tuple, added value.Tuple) {
	for _, tuple := range row { //nolint:staticcheck // too few for a call of copy to pay
		b.Tuples = append(b.Tuples, tuple)
	}
	b.Tuples = append(b.Tuples, added)
	if tag != 0 {
		b.SetTag(len(b.RecordOf), tag)
	}
	b.RecordOf = append(b.RecordOf, record)
}

// Truncate keeps the first rows.
func (b *Batch) Truncate(rows int) {
	b.RecordOf = b.RecordOf[:rows]
	b.Tuples = b.Tuples[:rows*b.Width]
	b.Tags = b.Tags[:min(rows, len(b.Tags))]
}
