package source

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/kafka"
)

// A Holder is an output whose rows leave before their checkpoints are committed, so that a task's next owner would
// repeat those in between.
type Holder interface {
	// Hold waits until all that has left is committed, and lets nothing more leave until release. It may give up.
	Hold(ctx context.Context) (release func())
}

// handOver is the group.HandOver of a source with a Holder. It ends the leases of lost tasks itself, before the output
// goes on: Run may not see the assignment for as long as the stages after it are full.
func (s *Source) handOver(ctx context.Context) (resume func([]kafka.Partition)) {
	release := s.options.Holder.Hold(ctx)
	return func(assigned []kafka.Partition) {
		defer release()
		lost := func(p kafka.Partition) bool { return !slices.Contains(assigned, p) }
		for _, t := range s.publishedTasks() {
			if slices.ContainsFunc(t.partitions, lost) {
				t.handedOver.Store(true)
				t.lease.End()
			}
		}
	}
}
