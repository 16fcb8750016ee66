package streamjoin

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/ledger"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/multijoin"
)

// A Claim is a task that this instance has just taken over.
type Claim struct {
	Task   int32
	Lease  *store.Lease
	Tracks []ClaimedTrack
}

// A ClaimedTrack is one stream's reading of one partition of a Claim.
type ClaimedTrack struct {
	Stream    int
	Partition int32
	Slot      int   // of the partition in the lease
	Offset    int64 // of the partition's checkpoint
}

// Load reads what is stored of a task, and returns the task at the start of its rebuild.
// Its ledger stays in memory if it takes no more than ledgerBytes.
func Load(ctx context.Context, db *store.DB, p *plan.Plan, claim Claim, ledgerBytes int64) (*Task, error) {
	stored, err := db.LoadJoin(ctx, claim.Lease, claim.Task, func(results int64) (*ledger.Set, error) {
		return ledger.NewSet(len(p.Streams), results, ledgerBytes, p.Join.SpillDir.Value)
	})
	if err != nil {
		// A ledger of a newer version only seems to be damaged. Without an answer, the first error stands.
		states, _ := db.JoinStates(ctx)
		if _, newer := parseState(states[claim.Task]); errors.Is(newer, errNewerState) {
			return nil, newer
		}
		return nil, err
	}
	t, err := resume(p.Join, claim, stored)
	if err != nil {
		stored.Ledger.Close()
		return nil, refuseState(p.Config, stored.State, err)
	}
	err = t.findUnlisted(func(track trackState, from, to int64) ([]int64, error) {
		stream := p.Streams[track.Stream].Name.Value
		return db.RefusedByJoin(ctx, stream, track.partition(p.Join), kafka.Span{Start: from, End: to})
	})
	if err != nil {
		stored.Ledger.Close()
		return nil, err
	}
	return t, nil
}

// resume is Load without the store.
func resume(j *plan.Join, claim Claim, stored store.StoredJoin) (*Task, error) {
	last := emptyState(j)
	if stored.State != nil {
		var err error
		last, err = parseStateFor(stored.State, j.Fingerprint)
		if err != nil {
			return nil, err
		}
	}
	start, err := last.forTracks(j, claim.Tracks)
	if err != nil {
		return nil, err
	}
	return newTask(j, claim, start, newRecovery(j, start, stored.Ledger)), nil
}

// emptyState is that of a task which has never committed.
func emptyState(j *plan.Join) *state {
	return &state{
		Version:     stateVersion,
		Fingerprint: j.Fingerprint,
		Watermarks:  slices.Repeat([]eventTime{multijoin.MinTime}, len(j.Streams)),
		Horizon:     multijoin.MinTime,
	}
}

// forTracks returns the state with the tracks that its task has now. Partitions may have been added, but none lost.
func (s *state) forTracks(j *plan.Join, tracks []ClaimedTrack) (*state, error) {
	for _, old := range s.Tracks {
		same := func(t ClaimedTrack) bool { return t.Stream == old.Stream && t.Partition == old.Partition }
		if !slices.ContainsFunc(tracks, same) {
			return nil, fmt.Errorf("%s has no partition %d, which the stream join has read",
				old.partition(j).Topic, old.Partition)
		}
	}
	next := emptyState(j)
	next.Watermarks = s.Watermarks
	next.Horizon = s.Horizon
	for _, claimed := range tracks {
		t, err := s.resumeTrack(j, claimed)
		if err != nil {
			return nil, err
		}
		next.Tracks = append(next.Tracks, t)
	}
	return next, nil
}

// resumeTrack fails if the partition's checkpoint has been moved under the join.
func (s *state) resumeTrack(j *plan.Join, claimed ClaimedTrack) (trackState, error) {
	start := point{Offset: claimed.Offset, Time: multijoin.MinTime}
	t := trackState{
		Stream:    claimed.Stream,
		Partition: claimed.Partition,
		Rebuild:   rebuildPoint{point: start, Latest: multijoin.MinTime},
		Settled:   start.Offset,
		Read:      start,
	}
	partition := t.partition(j)
	var reached []int64   // to which each stream has read this partition
	var times []eventTime // that this stream has reached in each partition
	for _, old := range s.Tracks {
		samePartition := old.partition(j) == partition
		sameStream := old.Stream == claimed.Stream
		if samePartition {
			reached = append(reached, old.Read.Offset)
		}
		if sameStream {
			times = append(times, old.Read.Time)
		}
		if samePartition && sameStream {
			t = old
		}
	}
	switch {
	case reached == nil && times != nil:
		// An added partition must not reopen the windows that its stream has closed.
		t.Read.Time = slices.Min(times)
		t.Rebuild.Time = t.Read.Time
	case reached != nil && s.checkpointOf(reached) != claimed.Offset:
		return t, fmt.Errorf("the checkpoint of %s partition %d has been moved from %d to %d under the stream join",
			partition.Topic, partition.Index, s.checkpointOf(reached), claimed.Offset)
	}
	return t, nil
}

// checkpointOf returns the checkpoint that was stored with the state, for a partition whose tracks had some offsets.
func (s *state) checkpointOf(reached []int64) int64 {
	if s.Version == 1 {
		return slices.Min(reached)
	}
	return slices.Max(reached)
}
