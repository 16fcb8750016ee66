package source

import (
	"context"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/group"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// reconcile makes the tasks match the assignment. A task that stays is not disturbed.
func (s *Source) reconcile(ctx context.Context) error {
	// A leader with another pipeline file, as during a change of it, may assign topics that this one does not read.
	s.assigned = slices.DeleteFunc(s.assigned, func(p kafka.Partition) bool {
		return !slices.ContainsFunc(s.options.Plan.Streams, func(stream *plan.Stream) bool { return stream.Reads(p.Topic) })
	})
	reconcileTasks := s.reconcileNamed
	if s.options.Plan.Pattern() != nil {
		reconcileTasks = s.reconcilePattern
	}
	late, err := reconcileTasks(ctx)
	if err != nil {
		return err
	}
	s.latecomers.Store(&late)
	s.latecomersChanged.Raise()
	s.published.Store(new(slices.Clone(s.tasks)))
	s.waiter.wake.Raise()
	switch {
	case len(s.assigned) == 0 && s.options.Plan.Pattern() != nil:
		s.options.Log.Info("standing by: topic_pattern has found no partition for this instance")
	case len(s.tasks) == 0 && len(late) == 0:
		s.options.Log.Info("standing by: other instances have all the work")
	default:
		s.options.Log.Info("reading", "tasks", len(s.tasks), "partitions", len(s.assigned))
	}
	return nil
}

// reconcileNamed is reconcile's part for streams that name their topics. It returns the latecomers.
func (s *Source) reconcileNamed(ctx context.Context) ([]kafka.Partition, error) {
	wanted := map[int32][]kafka.Partition{}
	for _, partition := range s.assigned {
		id := s.member.TaskOf(partition)
		wanted[id] = append(wanted[id], partition)
	}
	var kept []*task
	for _, t := range s.tasks {
		if slices.Equal(wanted[t.id], t.partitions) && !t.lease.Ended() {
			kept = append(kept, t)
			delete(wanted, t.id)
		} else {
			t.close()
		}
	}
	s.tasks = kept
	return s.openAll(ctx, wanted)
}

// openAll opens the wanted tasks, but for those with latecomers, which it returns.
func (s *Source) openAll(ctx context.Context, wanted map[int32][]kafka.Partition) (late []kafka.Partition, _ error) {
	if len(wanted) == 0 {
		return nil, nil
	}
	topics, err := s.describeTopics(ctx)
	if err != nil {
		return nil, err
	}
	checkpoints, err := s.options.Systems.Store.Checkpoints(ctx)
	if err != nil {
		return nil, err
	}
	for _, id := range slices.Sorted(maps.Keys(wanted)) {
		if s.options.Plan.Join != nil && !whole(s.member, id, wanted[id], topics) {
			continue
		}
		var claims []store.Checkpoint
		for _, partition := range wanted[id] {
			if checkpoint, has := checkpoints[partition]; has {
				checkpoint.TopicID = topics[partition.Topic].ID
				claims = append(claims, checkpoint)
			} else {
				late = append(late, partition)
			}
		}
		if len(claims) < len(wanted[id]) {
			continue
		}
		t, err := s.claim(ctx, id, wanted[id], claims)
		if err == nil {
			err = s.startReading(ctx, t)
		}
		if err != nil {
			return nil, err
		}
		s.tasks = append(s.tasks, t)
	}
	return late, nil
}

// whole reports whether a task has been assigned all of its partitions that exist. The group leaves out a topic that
// it could not see, and rebalances once it does. A join must wait for that, or it would forget the topic's windows.
func whole(member group.Config, id int32, assigned []kafka.Partition, topics map[string]kafka.Topic) bool {
	for name, topic := range topics {
		for index := range int32(topic.Partitions) {
			partition := kafka.Partition{Topic: name, Index: index}
			if member.TaskOf(partition) == id && !slices.Contains(assigned, partition) {
				return false
			}
		}
	}
	return true
}

// claim takes a task over, which fences its last owner.
func (s *Source) claim(
	ctx context.Context, id int32, partitions []kafka.Partition, claims []store.Checkpoint,
) (*task, error) {
	lease, err := s.options.Systems.Store.Claim(ctx, claims...)
	if err != nil {
		return nil, err
	}
	return &task{id: id, partitions: partitions, lease: lease}, nil
}

// startReading gives a task its tracks, and starts to fetch them.
func (s *Source) startReading(ctx context.Context, t *task) error {
	lease := t.lease
	for _, stream := range s.options.Plan.Streams {
		for slot, partition := range t.partitions {
			if stream.Reads(partition.Topic) {
				tr := &track{stream: stream, partition: partition, slot: slot, offset: lease.Start[slot].Offset}
				t.tracks = append(t.tracks, tr)
			}
		}
	}
	if s.options.Plan.Join != nil {
		if err := s.resumeJoin(ctx, t); err != nil {
			return err
		}
	}
	for _, tr := range t.tracks {
		claimed := lease.Start[tr.slot]
		tr.feed = s.reader.Resume(tr.partition, claimed.TopicID, tr.offset, positionOf(claimed))
		if t.join == nil && s.atEnd(tr) {
			tr.feed.Close()
		}
	}
	lease.LeaderEpoch = t.epochBefore
	return nil
}

// resumeJoin sets a task's tracks back to where its rebuild starts.
func (s *Source) resumeJoin(ctx context.Context, t *task) (err error) {
	claim := streamjoin.Claim{Task: t.id, Lease: t.lease}
	for _, tr := range t.tracks {
		claim.Tracks = append(claim.Tracks, streamjoin.ClaimedTrack{
			Stream:    tr.stream.Index,
			Partition: tr.partition.Index,
			Slot:      tr.slot,
			Offset:    tr.offset,
		})
	}
	tasks := max(1, len(s.assigned)/len(t.partitions)) // all may be rebuilding at once
	ledgerBytes := int64(s.options.Plan.Budget.Commit / tasks)
	t.join, err = streamjoin.Load(ctx, s.options.Systems.Store, s.options.Plan, claim, ledgerBytes)
	if err != nil {
		return err
	}
	t.join.Watch(s.options.Clock.Now())
	var reread int64
	for i, tr := range t.tracks {
		s.skipDeleted(t, i)
		tr.offset, tr.rereadTo = t.join.Offsets(i)
		reread += tr.rereadTo - tr.offset
	}
	if reread > 0 {
		s.options.Log.Info("rebuilding the state of "+plan.StateOwner(s.options.Plan.Config), "task", t.id, "offsets", reread)
	}
	return nil
}

// reclaim takes back tasks whose lease was lost, if the group still gives them to this instance.
// It asks first: an instance that has been frozen must not fence the one that replaced it.
func (s *Source) reclaim(ctx context.Context) error {
	if !slices.ContainsFunc(s.tasks, func(t *task) bool { return t.lease.Ended() }) {
		return nil
	}
	fenced := func(t *task) bool { return t.lease.Ended() && !t.handedOver.Load() }
	if slices.ContainsFunc(s.tasks, fenced) {
		s.options.Log.Warn("a checkpoint was taken over or moved; " +
			"what was in flight for it is dropped, and is read again by its owner")
	}
	return s.reconcileIfMember(ctx)
}

// reconcileIfMember is reconcile for an assignment that has been at hand for a while, and may be outdated.
func (s *Source) reconcileIfMember(ctx context.Context) error {
	if err := s.group.Confirm(ctx); err != nil {
		return err
	}
	select {
	case s.assigned = <-s.group.Assignments():
	default:
	}
	return s.reconcile(ctx)
}

// describeTopics waits out an outage of Kafka.
func (s *Source) describeTopics(ctx context.Context) (map[string]kafka.Topic, error) {
	topics := map[string]kafka.Topic{}
	attempt := 0
	for names := s.member.Topics; len(names) > 0; {
		topic, err := s.options.Systems.Kafka.Topic(ctx, names[0])
		if err == nil {
			topics[names[0]] = topic
			names = names[1:]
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
	return topics, nil
}
