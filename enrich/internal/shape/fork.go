package shape

import (
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

type fork struct {
	*plan.Fork
	fullBytes int // of rows, at which a piece ends
}

func (f *fork) next(b *flow.Batch, row int) (*flow.Batch, int) {
	mostRows := f.fullBytes / (b.Width * flow.TupleHeaderBytes)
	piece := b.NewPiece(b.Width, min((b.Rows()-row)*len(f.Branches), mostRows+len(f.Branches)))
	for row < b.Rows() && rowBytes(piece) < f.fullBytes {
		end := b.EndOfRecord(row)
		if (end-row)*len(f.Branches) > flow.MaxRows {
			piece.Fail(b.RecordOf[row], deadletter.Because(deadletter.TooLarge,
				"the record makes more than 100,000 rows for all outputs together"))
		} else {
			f.copyRecord(b, row, end, piece)
		}
		row = end
	}
	return endPiece(b, piece, row)
}

func (f *fork) copyRecord(b *flow.Batch, from, to int, piece *flow.Batch) {
	record := b.RecordOf[from]
	deletes := b.Action(record) == flow.Delete
	for _, branch := range f.Branches {
		for row := from; row < to; row++ {
			tag := flow.TagOf(branch.Branch) | b.Tag(row)
			if deletes && branch.Upserts {
				tag |= flow.LeftOut // a delete needs no master row
			}
			if tag.IsLeftOut() && !branch.KeepsLeftOut {
				continue
			}
			piece.SetTag(piece.Rows(), tag)
			piece.RecordOf = append(piece.RecordOf, record)
			piece.Tuples = append(piece.Tuples, b.Row(row)...)
		}
	}
}
