package enrich

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/ledger"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// reconcile makes the tasks match the assignment. A task that stays is not disturbed.
func (s *source) reconcile(ctx context.Context) error {
	wanted := map[int32][]kafka.Partition{}
	for _, partition := range s.assigned {
		id := s.member.TaskOf(partition)
		wanted[id] = append(wanted[id], partition)
	}
	s.tasks = slices.DeleteFunc(slices.Clone(s.tasks), func(t *task) bool {
		if slices.Equal(wanted[t.id], t.partitions) && !t.lease.Ended() {
			delete(wanted, t.id)
			return false
		}
		t.close()
		return true
	})
	var firsts map[kafka.Partition]store.Checkpoint
	for _, id := range slices.Sorted(maps.Keys(wanted)) {
		var err error
		if firsts == nil {
			if firsts, err = s.firstCheckpoints(ctx); err != nil {
				return err
			}
		}
		if s.plan.joins != nil && !s.whole(id, wanted[id], firsts) {
			continue
		}
		t, err := s.open(ctx, id, wanted[id], firsts)
		if err != nil {
			return err
		}
		s.tasks = append(s.tasks, t)
	}
	s.shown.Store(new(slices.Clone(s.tasks)))
	signal(s.waiter.wake)
	if len(s.tasks) == 0 {
		s.pipeline.log.Info("standing by: other instances have all the work")
	} else {
		s.pipeline.log.Info("reading", "tasks", len(s.tasks), "partitions", len(s.assigned))
	}
	return nil
}

// whole reports whether a task has been assigned all its partitions among those that exist. The group leaves out a
// topic that it could not see, and rebalances once it does. A join must wait for that, or it would forget the topic's windows.
func (s *source) whole(id int32, assigned []kafka.Partition, existing map[kafka.Partition]store.Checkpoint) bool {
	for partition := range existing {
		if s.member.TaskOf(partition) == id && !slices.Contains(assigned, partition) {
			return false
		}
	}
	return true
}

// open takes a task over, and starts to fetch it.
func (s *source) open(ctx context.Context, id int32, partitions []kafka.Partition, firsts map[kafka.Partition]store.Checkpoint) (*task, error) {
	claims := make([]store.Checkpoint, len(partitions))
	for slot, partition := range partitions {
		claims[slot] = firsts[partition]
		claims[slot].Partition = partition
	}
	lease, err := s.sys.warehouse.Claim(ctx, claims...)
	if err != nil {
		return nil, err
	}
	t := &task{id: id, partitions: partitions, lease: lease}
	for _, stream := range s.plan.streams {
		for slot, partition := range partitions {
			if partition.Topic == stream.Topic.Value {
				tr := &track{stream: stream, partition: partition, index: len(t.tracks), slot: slot, heardAt: time.Now()}
				tr.Offset, t.tracks = lease.Start[slot].Offset, append(t.tracks, tr)
			}
		}
	}
	if s.plan.joins != nil {
		if err := s.resumeJoin(ctx, t); err != nil {
			return nil, err
		}
	}
	for _, tr := range t.tracks {
		tr.feed = s.reader.Open(tr.partition, lease.Start[tr.slot].TopicID, tr.Offset)
		if t.join == nil && s.atEnd(tr.partition, tr.Offset) {
			tr.feed.Close()
		}
	}
	return t, nil
}

// resumeJoin sets a task's tracks back to where its replay starts.
func (s *source) resumeJoin(ctx context.Context, t *task) error {
	plan := s.plan.joins
	stored, err := s.sys.warehouse.LoadJoin(ctx, t.lease, t.id, func(results int64) (*ledger.Set, error) {
		tasks := max(1, len(s.assigned)/len(t.partitions)) // all may be replaying at once
		return ledger.NewSet(len(plan.streams), results, int64(s.budget.commit/tasks), plan.SpillDir.Value)
	})
	if err != nil {
		// A ledger of a newer version only seems to be damaged. Without an answer, the first error stands.
		states, _ := s.sys.warehouse.JoinStates(ctx)
		if _, newer := parseJoinState(states[t.id]); errors.Is(newer, errNewerJoinState) {
			return newer
		}
		return err
	}
	var tracks []trackState
	var slots []int
	for _, tr := range t.tracks {
		tracks = append(tracks, trackState{Stream: tr.stream.joined.index, Partition: tr.partition.Index, Read: point{Offset: tr.Offset}})
		slots = append(slots, tr.slot)
	}
	var state *joinState
	if stored.State != nil {
		state, err = parseJoinState(stored.State)
	}
	if err == nil && state != nil && state.Fingerprint != plan.fingerprint {
		err = misfit(state.Fingerprint, plan.fingerprint)
	}
	if err == nil {
		state, err = plan.resume(state, tracks)
	}
	if err != nil {
		stored.Ledger.Close()
		return refuseJoinState(err, s.pipeline.config.Name)
	}
	t.join = newJoinTask(plan, t.id, t.lease, state, newRecovery(plan, state, stored.Ledger), slots)
	var replay int64
	for i, tr := range t.tracks {
		tr.trackClock = newTrackClock(state.Tracks[i])
		tr.committed = state.Tracks[i].Read.Offset
		replay += tr.committed - tr.Offset
	}
	if replay > 0 {
		s.pipeline.log.Info("rebuilding the state of the stream join", "task", t.id, "offsets", replay)
	}
	return nil
}

// reclaim takes back tasks whose lease was lost, if the group still gives them to this instance.
// It asks first: an instance that has been frozen must not fence the one that replaced it.
func (s *source) reclaim(ctx context.Context) error {
	if !slices.ContainsFunc(s.tasks, func(t *task) bool { return t.lease.Ended() }) {
		return nil
	}
	s.pipeline.log.Warn("a checkpoint was taken over or moved; what was in flight for it is dropped, and is read again by its owner")
	if err := s.group.Confirm(ctx); err != nil {
		return err
	}
	select {
	case s.assigned = <-s.group.Assignments():
	default:
	}
	return s.reconcile(ctx)
}

// firstCheckpoints are for partitions that have none although their topic has: they were added later, so all of them is new.
func (s *source) firstCheckpoints(ctx context.Context) (map[kafka.Partition]store.Checkpoint, error) {
	firsts := map[kafka.Partition]store.Checkpoint{}
	for attempt, topics := 0, s.member.Topics; len(topics) > 0; {
		var spans []kafka.Span
		topic, err := s.sys.kafka.Topic(ctx, topics[0])
		if err == nil {
			spans, err = s.sys.kafka.Spans(ctx, topic.Name)
		}
		if err == nil {
			for i, span := range spans {
				firsts[kafka.Partition{Topic: topic.Name, Index: int32(i)}] = store.Checkpoint{TopicID: topic.ID, Offset: span.Start}
			}
			topics = topics[1:]
			continue
		}
		if ctx.Err() == nil {
			s.outage.Failed(err)
		}
		if err := backoff.Wait(ctx, attempt); err != nil {
			return nil, err
		}
		attempt++
	}
	s.outage.Over()
	return firsts, nil
}
