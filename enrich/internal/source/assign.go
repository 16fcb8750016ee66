package source

import (
	"context"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/group"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// logStarts has a checkpoint at the start of each partition that exists. Seed has given every topic its first
// checkpoints, so a partition that has none when it is claimed was added later, and all of it is new.
type logStarts map[kafka.Partition]store.Checkpoint

// reconcile makes the tasks match the assignment. A task that stays is not disturbed.
func (s *Source) reconcile(ctx context.Context) error {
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
	if err := s.openAll(ctx, wanted); err != nil {
		return err
	}
	s.published.Store(new(slices.Clone(s.tasks)))
	s.waiter.wake.Raise()
	if len(s.tasks) == 0 {
		s.options.Log.Info("standing by: other instances have all the work")
	} else {
		s.options.Log.Info("reading", "tasks", len(s.tasks), "partitions", len(s.assigned))
	}
	return nil
}

func (s *Source) openAll(ctx context.Context, wanted map[int32][]kafka.Partition) error {
	if len(wanted) == 0 {
		return nil
	}
	starts, err := s.findLogStarts(ctx)
	if err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(wanted)) {
		if s.options.Plan.Join != nil && !whole(s.member, id, wanted[id], starts) {
			continue
		}
		t, err := s.open(ctx, id, wanted[id], starts)
		if err != nil {
			return err
		}
		s.tasks = append(s.tasks, t)
	}
	return nil
}

// whole reports whether a task has been assigned all of its partitions that exist. The group leaves out a topic that
// it could not see, and rebalances once it does. A join must wait for that, or it would forget the topic's windows.
func whole(member group.Config, id int32, assigned []kafka.Partition, existing logStarts) bool {
	for partition := range existing {
		if member.TaskOf(partition) == id && !slices.Contains(assigned, partition) {
			return false
		}
	}
	return true
}

// open takes a task over, which fences its last owner, and starts to fetch it.
func (s *Source) open(ctx context.Context, id int32, partitions []kafka.Partition, starts logStarts) (*task, error) {
	claims := make([]store.Checkpoint, len(partitions))
	for slot, partition := range partitions {
		claims[slot] = starts[partition]
		claims[slot].Partition = partition
	}
	lease, err := s.options.Systems.Store.Claim(ctx, claims...)
	if err != nil {
		return nil, err
	}
	t := &task{id: id, partitions: partitions, lease: lease}
	for _, stream := range s.options.Plan.Streams {
		for slot, partition := range partitions {
			if partition.Topic == stream.Topic.Value {
				tr := &track{stream: stream, partition: partition, slot: slot, offset: lease.Start[slot].Offset}
				t.tracks = append(t.tracks, tr)
			}
		}
	}
	if s.options.Plan.Join != nil {
		if err := s.resumeJoin(ctx, t); err != nil {
			return nil, err
		}
	}
	for _, tr := range t.tracks {
		tr.feed = s.reader.Open(tr.partition, lease.Start[tr.slot].TopicID, tr.offset)
		if t.join == nil && s.atEnd(tr) {
			tr.feed.Close()
		}
	}
	return t, nil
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
		tr.offset, tr.rereadTo = t.join.Offsets(i)
		reread += tr.rereadTo - tr.offset
	}
	if reread > 0 {
		s.options.Log.Info("rebuilding the state of the stream join", "task", t.id, "offsets", reread)
	}
	return nil
}

// reclaim takes back tasks whose lease was lost, if the group still gives them to this instance.
// It asks first: an instance that has been frozen must not fence the one that replaced it.
func (s *Source) reclaim(ctx context.Context) error {
	if !slices.ContainsFunc(s.tasks, func(t *task) bool { return t.lease.Ended() }) {
		return nil
	}
	s.options.Log.Warn("a checkpoint was taken over or moved; " +
		"what was in flight for it is dropped, and is read again by its owner")
	if err := s.group.Confirm(ctx); err != nil {
		return err
	}
	select {
	case s.assigned = <-s.group.Assignments():
	default:
	}
	return s.reconcile(ctx)
}

// findLogStarts waits out an outage of Kafka.
func (s *Source) findLogStarts(ctx context.Context) (logStarts, error) {
	starts := logStarts{}
	attempt := 0
	for topics := s.member.Topics; len(topics) > 0; {
		err := s.addLogStarts(ctx, topics[0], starts)
		if err == nil {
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
	return starts, nil
}

func (s *Source) addLogStarts(ctx context.Context, name string, starts logStarts) error {
	client := s.options.Systems.Kafka
	topic, err := client.Topic(ctx, name)
	if err != nil {
		return err
	}
	spans, err := client.Spans(ctx, topic.Name)
	if err != nil {
		return err
	}
	for i, span := range spans {
		partition := kafka.Partition{Topic: topic.Name, Index: int32(i)}
		starts[partition] = store.Checkpoint{TopicID: topic.ID, Offset: span.Start}
	}
	return nil
}
