package enrich

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/backoff"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/warehouse"
)

// reconcile makes the tasks match the assignment. A task that stays is not disturbed.
func (s *source) reconcile(ctx context.Context) error {
	s.tasks = slices.DeleteFunc(slices.Clone(s.tasks), func(t *task) bool {
		if slices.Contains(s.assigned, t.partition) && !t.lease.Ended() {
			return false
		}
		t.lease.End()
		t.feed.Close()
		return true
	})
	var firsts map[kafka.Partition]warehouse.Checkpoint
	for _, partition := range s.assigned {
		if slices.ContainsFunc(s.tasks, func(t *task) bool { return t.partition == partition }) {
			continue
		}
		var err error
		if firsts == nil {
			if firsts, err = s.firstCheckpoints(ctx); err != nil {
				return err
			}
		}
		first := firsts[partition]
		first.Partition = partition
		lease, err := s.sys.warehouse.Claim(ctx, first)
		if err != nil {
			return err
		}
		t := &task{partition: partition, lease: lease, position: lease.Start.Offset}
		if t.feed = s.reader.Open(partition, lease.Start.TopicID, t.position); s.atEnd(partition, t.position) {
			t.feed.Close()
		}
		s.tasks = append(s.tasks, t)
	}
	s.shown.Store(new(slices.Clone(s.tasks)))
	s.pipeline.log.Info("reading", "topic", s.stream.Topic.Value, "partitions", len(s.tasks))
	return nil
}

// reclaim takes back partitions whose lease was lost, if the group still gives them to this instance.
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
func (s *source) firstCheckpoints(ctx context.Context) (map[kafka.Partition]warehouse.Checkpoint, error) {
	for attempt := 0; ; attempt++ {
		var spans []kafka.Span
		topic, err := s.sys.kafka.Topic(ctx, s.stream.Topic.Value)
		if err == nil {
			spans, err = s.sys.kafka.Spans(ctx, topic.Name)
		}
		if err == nil {
			s.outage.Over()
			firsts := map[kafka.Partition]warehouse.Checkpoint{}
			for i, span := range spans {
				firsts[kafka.Partition{Topic: topic.Name, Index: int32(i)}] = warehouse.Checkpoint{TopicID: topic.ID, Offset: span.Start}
			}
			return firsts, nil
		}
		if ctx.Err() == nil {
			s.outage.Failed(err)
		}
		if err := backoff.Wait(ctx, attempt); err != nil {
			return nil, err
		}
	}
}
