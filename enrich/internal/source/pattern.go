package source

import (
	"context"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// With a topic_pattern each partition is a task, and topics come and go. The group's leader says which there are.
// An assigned partition that does not exist gets a task without tracks, whose lease serves its waiting records.

// A census is what Kafka and the warehouse say of the assigned topics.
type census struct {
	layouts map[string]conn.Layout
	found   store.FoundTopics
}

// exists reports whether a partition is there to be read, and known whether Kafka has said either.
func (c census) exists(p kafka.Partition) (exists, known bool) {
	l := c.layouts[p.Topic]
	return l.Err == nil && int(p.Index) < l.Partitions, l.Err == nil || isDeleted(l.Err)
}

// reconcilePattern is reconcile's part for a pattern. It returns the latecomers, and the partitions that do not exist:
// this instance's broker may just not have heard of them yet.
func (s *Source) reconcilePattern(ctx context.Context) (late []kafka.Partition, _ error) {
	c, err := s.takeCensus(ctx)
	if err != nil {
		return nil, err
	}
	open := map[kafka.Partition]bool{}
	s.tasks = slices.DeleteFunc(slices.Clone(s.tasks), func(t *task) bool {
		p := t.partitions[0]
		exists, known := c.exists(p)
		sameLog := t.id == c.found[p.Topic].FirstTask+p.Index && (!known || exists == (t.tracks != nil))
		open[p] = sameLog && slices.Contains(s.assigned, p) && !t.lease.Ended()
		if !open[p] {
			t.close()
		}
		return !open[p]
	})
	checkpoints, err := s.options.Systems.Store.Checkpoints(ctx)
	if err != nil {
		return nil, err
	}
	for _, p := range s.assigned {
		exists, known := c.exists(p)
		checkpoint, seeded := checkpoints[p]
		if !exists || !seeded {
			late = append(late, p)
		}
		if open[p] || !known || !seeded {
			continue
		}
		topic := c.found[p.Topic]
		checkpoint.TopicID = topic.ID
		t, err := s.claim(ctx, topic.FirstTask+p.Index, []kafka.Partition{p}, []store.Checkpoint{checkpoint})
		if err != nil {
			return nil, err
		}
		t.lease.FirstTask = topic.FirstTask
		if exists {
			if err := s.startReading(ctx, t); err != nil {
				return nil, err
			}
		}
		s.tasks = append(s.tasks, t)
	}
	return late, nil
}

// takeCensus waits out an outage of Kafka, but not the trouble of a single topic.
func (s *Source) takeCensus(ctx context.Context) (c census, err error) {
	sys := s.options.Systems
	names := slices.Collect(maps.Keys(byTopic(s.assigned)))
	for attempt := 0; ; attempt++ {
		c.layouts, err = layoutsOf(ctx, sys.Kafka, names)
		if err == nil {
			break
		}
		if ctx.Err() == nil {
			s.outage.Failed(err)
		}
		if err := backoff.Wait(ctx, attempt); err != nil {
			return census{}, err
		}
	}
	s.outage.Over()
	var topics []kafka.Topic
	for name, l := range c.layouts {
		topics = append(topics, kafka.Topic{Name: name, ID: l.ID})
	}
	c.found, err = sys.Store.AddTopics(ctx, topics)
	return c, err
}

// taskNumbers returns a function that gives a partition's task, or -1 if it has none yet.
func (s *Source) taskNumbers(ctx context.Context) (func(kafka.Partition) int32, error) {
	if s.options.Plan.Pattern() == nil {
		return s.member.TaskOf, nil
	}
	found, err := s.options.Systems.Store.FoundTopics(ctx)
	return func(p kafka.Partition) int32 {
		if topic, known := found[p.Topic]; known {
			return topic.FirstTask + p.Index
		}
		return -1
	}, err
}

// dropDeletedEnds takes the topics that are gone out of a run's ends. ids has their IDs, as far as they are known.
func (s *Source) dropDeletedEnds(ctx context.Context, ends Ends, ids map[string]string) error {
	names := slices.Collect(maps.Keys(byTopic(slices.Collect(maps.Keys(ends)))))
	layouts, err := layoutsOf(ctx, s.options.Systems.Kafka, names)
	for name, l := range layouts {
		if l.Err == nil && ids[name] == "" {
			ids[name] = l.ID
		}
		if isDeleted(l.Err) || l.Err == nil && l.ID != ids[name] {
			maps.DeleteFunc(ends, func(p kafka.Partition, _ int64) bool { return p.Topic == name })
		}
	}
	return err
}
