// Package filter is the stage that keeps records from the lookups which would not need their master rows: those that
// the streams' part of `filter` drops, and those that `delete_when` makes deletes.
//
// It decides only what is certain. A record for which a condition fails goes on, unless another drops it. The sink,
// which applies the whole filter to every row, reports the failure unless an earlier part guards against it.
package filter

import (
	"context"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A Stage applies a plan's Filter. Run owns it; any goroutine may call Stats.
type Stage struct {
	row            *plan.Row
	deleteWhen     *plan.Condition // nil if there is none
	conditions     []*plan.Condition
	deleteFiltered bool
	busy           flow.Meter
}

// New returns a stage that must then be Run.
func New(f *plan.Filter) *Stage {
	s := &Stage{row: f.Scope.NewRow(), deleteWhen: plan.NewCondition(f.DeleteWhen), deleteFiltered: f.DeleteFiltered}
	for _, e := range f.Conditions {
		s.conditions = append(s.conditions, plan.NewCondition(e))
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
	for {
		select {
		case b, open := <-in:
			if !open {
				close(out)
				return nil
			}
			s.apply(b)
			if err := flow.Send(ctx, out, b); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// apply takes the dropped rows out of a batch, which is a whole input with one row for a record.
func (s *Stage) apply(b *flow.Batch) {
	defer s.busy.Since(time.Now())
	kept := 0
	for row, record := range b.RecordOf {
		if s.keeps(b, record, s.row.Unpack(b.Row(row))) {
			b.RecordOf[kept] = record
			copy(b.Row(kept), b.Row(row))
			kept++
		}
	}
	b.RecordOf = b.RecordOf[:kept]
	b.Tuples = b.Tuples[:kept*b.Width]
}

// keeps reports whether a record goes on, perhaps with another action.
func (s *Stage) keeps(b *flow.Batch, record int32, row []value.Value) bool {
	action := b.Action(record)
	if action.Removes() {
		return true
	}
	partial := action == flow.Partial
	if s.deleteWhen != nil {
		deletes, err := s.deleteWhen.Holds(row, partial)
		if deletes {
			b.SetAction(int(record), flow.Delete)
		}
		if deletes || err != nil {
			return true
		}
	}
	for _, condition := range s.conditions {
		holds, err := condition.Holds(row, partial)
		if err == nil && !holds {
			b.Skipped.Filtered++
			if s.deleteFiltered {
				b.SetAction(int(record), flow.LeftOut)
			}
			return s.deleteFiltered
		}
	}
	return true
}
