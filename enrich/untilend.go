package enrich

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/kafka"
)

// endOffsets are where a run with UntilEnd stops reading.
type endOffsets map[kafka.Partition]int64

func (s *source) atEnd(p kafka.Partition, offset int64) bool {
	return s.ends != nil && offset >= s.ends[p]
}

// trackAtEnd lets a replay finish even if another instance had read past the end: a join settles no sooner.
func (s *source) trackAtEnd(tr *track, offset int64) bool {
	return s.atEnd(tr.partition, offset) && offset >= tr.committed
}

// finished reports whether every result of the records before the ends is committed, by whichever instance.
func (s *source) finished(ctx context.Context) (bool, error) {
	if s.ends == nil || s.shown.Load() == nil || s.waiter.covered.Load() != s.shown.Load() { // waiting records get one look
		return false, nil
	}
	for _, t := range s.tasks {
		for slot, partition := range t.partitions {
			if !s.atEnd(partition, t.lease.Committed(slot)) {
				return false, nil
			}
		}
	}
	checkpoints, err := s.sys.warehouse.Checkpoints(ctx)
	for partition, end := range s.ends {
		if checkpoints[partition].Offset < end {
			return false, err
		}
	}
	if s.plan.joins == nil || err != nil {
		return err == nil, err
	}
	states, err := s.sys.warehouse.JoinStates(ctx)
	if err != nil {
		return false, ctx.Err() // the next look may get an answer
	}
	for _, stored := range states {
		state, err := parseJoinState(stored)
		if err != nil || slices.ContainsFunc(state.Tracks, func(t trackState) bool {
			return !s.atEnd(kafka.Partition{Topic: s.plan.streams[t.Stream].Topic.Value, Index: t.Partition}, t.Settled)
		}) {
			return false, err
		}
	}
	return true, nil
}
