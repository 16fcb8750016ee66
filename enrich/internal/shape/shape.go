// Package shape has the stages that drop and multiply rows without asking a server:
//
//	filter.go  keeps rows from the stages after it that they would not need
//	unnest.go  makes a row of each element of an array
//	fork.go    gives a copy of each row to every output that has stages of its own
package shape

import (
	"context"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
)

// A Stage is one of the three kinds. Run owns it; any goroutine may call Stats.
type Stage struct {
	shaper     shaper
	pieceBytes int // above which a piece is more than the queues are budgeted for
	busy       flow.Meter
	unseen     *unseen // nil unless the stage unnests what an expression gives
}

// A shaper makes the next piece of a batch, of the records from a row on. It returns the row after them,
// or done with the last piece.
type shaper interface {
	next(b *flow.Batch, row int) (piece *flow.Batch, end int)
}

const done = -1

// New returns the stage of a step that is no lookup. It must then be Run.
func New(step plan.Step, budget plan.Budget, warn flow.Warn) *Stage {
	s := &Stage{pieceBytes: 8 * budget.Batch}
	switch step := step.(type) {
	case *plan.Filter:
		s.shaper = newFilter(step)
	case *plan.Unnest:
		u := newUnnest(step, budget)
		s.shaper = u
		if step.Computed != nil {
			s.unseen = &unseen{unnest: u, warn: warn}
		}
	case *plan.Fork:
		s.shaper = &fork{Fork: step, fullBytes: 4 * budget.Batch}
	}
	return s
}

// Stats are the stage's totals.
type Stats struct {
	Busy time.Duration
}

// Stats returns the totals so far.
func (s *Stage) Stats() Stats { return Stats{Busy: s.busy.Total()} }

// Run works until in is closed, and then closes out.
func (s *Stage) Run(ctx context.Context, in <-chan *flow.Batch, out chan<- *flow.Batch) error {
	err := flow.Each(ctx, in, func(b *flow.Batch) error { return s.passOn(ctx, b, out) })
	if err == nil {
		s.unseen.reviewNow()
		close(out)
	}
	return err
}

func (s *Stage) passOn(ctx context.Context, b *flow.Batch, out chan<- *flow.Batch) error {
	for row := 0; row != done; {
		start := time.Now()
		var piece *flow.Batch
		piece, row = s.shaper.next(b, row)
		s.busy.Since(start)
		s.unseen.review(start)

		// The piece is the next stage's once it is sent.
		input := piece.Input
		to := piece.To
		oversized := piece != b && rowBytes(piece) > s.pieceBytes
		if oversized && row == done {
			b.Tuples = nil // or every stage that waits would keep its copy of the rows
		}
		if err := flow.Send(ctx, out, piece); err != nil {
			return err
		}
		if !oversized {
			continue
		}
		if err := input.AwaitEncoded(ctx, to); err != nil {
			return err
		}
	}
	return nil
}

func rowBytes(b *flow.Batch) int { return len(b.Tuples) * flow.TupleHeaderBytes }

// endPiece is the end of a shaper's next.
func endPiece(b, piece *flow.Batch, row int) (_ *flow.Batch, end int) {
	b.EndPiece(piece, row)
	if row == b.Rows() {
		return piece, done
	}
	return piece, row
}
