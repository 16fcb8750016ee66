package source

import (
	"context"

	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
)

// Ends are the offsets at which partitions end. A run that has Ends reads no further, and nothing of other partitions.
type Ends map[kafka.Partition]int64

// endOf returns where a track stops, if the run has ends. A rebuild goes on even past the end, if another instance
// had read that far: a join makes no settled point sooner.
func (s *Source) endOf(tr *track) (end int64, bounded bool) {
	ends := s.ends()
	if ends == nil {
		return 0, false
	}
	end = ends[tr.partition]
	return max(end, tr.rereadTo), end != unknownEnd
}

func (s *Source) atEnd(tr *track) bool {
	end, bounded := s.endOf(tr)
	return bounded && tr.offset >= end
}

// finished reports whether every result of the records before the ends is committed, by whichever instance.
func (s *Source) finished(ctx context.Context) (bool, error) {
	ends := s.ends()
	if len(ends.unknown()) > 0 {
		return false, nil
	}
	// Waiting records get one look, but the run does not stay for their master rows.
	if ends == nil || !s.waiter.hasSeen(s.published.Load()) || !s.ownTasksCommitted() {
		return false, nil
	}
	checkpoints, err := s.options.Systems.Store.Checkpoints(ctx)
	if err != nil {
		return false, err
	}
	for partition, end := range ends {
		if checkpoints[partition].Offset < end {
			return false, nil
		}
	}
	if len(s.options.Plan.Streams) == 1 {
		return true, nil
	}
	return s.joinsSettled(ctx)
}

// ownTasksCommitted spares the warehouse a question whose answer is known.
func (s *Source) ownTasksCommitted() bool {
	for _, t := range s.tasks {
		for slot, partition := range t.partitions {
			if t.lease.Committed(slot) < s.ends()[partition] {
				return false
			}
		}
	}
	return true
}

// joinsSettled is needed because a join's offsets are committed ahead of their results.
func (s *Source) joinsSettled(ctx context.Context) (bool, error) {
	states, err := s.options.Systems.Store.JoinStates(ctx)
	if err != nil {
		return false, ctx.Err() // the next try may get an answer
	}
	for _, stored := range states {
		if settled, err := streamjoin.SettledTo(s.options.Plan.Join, stored, s.ends()); !settled {
			return false, err
		}
	}
	return true, nil
}
