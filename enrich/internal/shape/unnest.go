package shape

import (
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
)

type unnest struct {
	*plan.Unnest
	row       *plan.Row
	program   *expr.Program // nil if the array is a field
	reader    *record.ElementReader
	fullBytes int // of rows and their elements, at which a piece ends
	mostBytes int // of one record's elements

	arena     flow.Arena          // of the present piece
	keep      func([]byte) string // the arena's
	elements  []value.Tuple       // of one row
	expansion float64             // rows out for each row in, as of the last piece
}

func newUnnest(p *plan.Unnest, budget plan.Budget) *unnest {
	u := &unnest{
		Unnest:    p,
		row:       p.Scope.NewRow(),
		reader:    record.NewElementReader(p.Layout),
		fullBytes: 4 * budget.Batch,
		mostBytes: budget.Record,
		expansion: 1,
	}
	u.keep = u.arena.Keep
	if p.Computed != nil {
		u.program = p.Computed.Compile()
	}
	return u
}

func (u *unnest) next(b *flow.Batch, row int) (*flow.Batch, int) {
	const spare = 1.125
	width := b.Width + 1
	expected := min(float64(b.Rows()-row)*u.expansion, float64(u.fullBytes/(width*flow.TupleHeaderBytes)))
	piece := b.NewPiece(width, int(expected*spare))
	u.arena = flow.NewArena(min(u.arena.Used(), u.fullBytes))
	first := row
	for row < b.Rows() && rowBytes(piece)+u.arena.Used() < u.fullBytes {
		end := b.EndOfRecord(row)
		before := piece.Rows()
		if cause := u.expandRecord(b, row, end, piece); cause != nil {
			piece.Truncate(before)
			piece.Fail(b.RecordOf[row], cause)
		}
		row = end
	}
	if row > first {
		u.expansion = float64(piece.Rows()) / float64(row-first)
	}
	piece.Payload = u.arena.Reserved()
	clear(u.elements[:cap(u.elements)]) // or they would keep the batch alive
	if cap(u.elements) > u.fullBytes/flow.TupleHeaderBytes {
		u.elements = nil
	}
	return endPiece(b, piece, row)
}

func (u *unnest) expandRecord(b *flow.Batch, from, to int, piece *flow.Batch) *deadletter.Cause {
	owner := b.RecordOf[from]
	action := b.Action(owner)
	mostRows := piece.Rows() + flow.MaxRows
	mostBytes := u.arena.Used() + u.mostBytes
	piece.Reserve(to - from)
	for row := from; row < to; row++ {
		tag := b.Tag(row)
		tuples := b.Row(row)
		keyOnly := action == flow.Delete && tag.IsLeftOut() // its key names no element
		if tag.Branch() != u.Branch || keyOnly {
			piece.Extend(owner, tag, tuples, "")
			continue
		}
		room := mostRows - piece.Rows()
		elements, err := u.split(tuples, action, room)
		switch {
		case record.IsTooLarge(err):
			return u.because(deadletter.TooLarge, err)
		case err != nil && !tag.IsLeftOut():
			return u.because(deadletter.BadValue, err)
		case len(elements) > room:
			return u.because(deadletter.TooLarge, "the record makes more than 100,000 rows")
		case u.arena.Used() > mostBytes:
			return u.because(deadletter.TooLarge, plan.ErrRecordTooLarge)
		}
		piece.Reserve(len(elements) + to - row)
		for _, element := range elements {
			piece.Extend(owner, tag, tuples, element)
		}
		switch {
		case len(elements) > 0:
		case u.KeepEmpty:
			piece.Extend(owner, tag, tuples, "")
		case u.KeepsLeftOut:
			piece.Extend(owner, tag|flow.LeftOut|flow.NoElement, tuples, "")
		case !tag.IsLeftOut():
			piece.Skipped.Empty++
		}
	}
	return nil
}

// split returns the elements of a row's array, or with an error none. It stops when they are more than a limit.
func (u *unnest) split(tuples []value.Tuple, action flow.Action, limit int) (elements []value.Tuple, err error) {
	row := u.row.Unpack(tuples)
	if action.MayLackFields() {
		if err := u.Scope.Missing(row); err != nil {
			return nil, err
		}
	}
	var array value.Value
	if u.program == nil {
		array = u.Field(row)
	} else if array, err = u.program.Eval(row); err != nil {
		return nil, err
	}
	u.elements, err = u.reader.Append(u.elements[:0], array, limit, u.keep)
	if err != nil {
		return nil, err
	}
	return u.elements, nil
}

func (u *unnest) because(reason deadletter.Reason, why any) *deadletter.Cause {
	return deadletter.Because(reason, "%sunnest %s: %v", u.Blame, u.Name.Value, why)
}
