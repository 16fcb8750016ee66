package source

import (
	"cmp"
	"context"
	"slices"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// A latecomer is an assigned partition that has no checkpoint: it was added to its topic, or had no leader when Seed
// ran. Only its leader can say where it starts. That is asked in the background, so that no other task waits for it.

// seedLatecomers is a goroutine. It raises s.seeded whenever one of s.latecomers has got its checkpoint.
func (s *Source) seedLatecomers(ctx context.Context) {
	client := s.options.Systems.Kafka
	outage := client.NewOutage("the start of a Kafka partition")
	defer client.DropOutage(outage)
	for {
		select {
		case <-s.latecomersChanged:
		case <-ctx.Done():
			return
		}
		for attempt := 0; ; attempt++ {
			var failure error
			absent := false
			for topic, partitions := range byTopic(*s.latecomers.Load()) {
				err := s.seedLate(ctx, topic, partitions)
				if isDeleted(err) && s.options.Plan.Pattern() != nil {
					absent = true
					continue
				}
				failure = cmp.Or(failure, err)
			}
			if ctx.Err() != nil {
				return
			}
			if failure == nil && !absent {
				break
			}
			if failure == nil {
				outage.Over()
			} else {
				outage.Failed(failure)
			}
			_ = backoff.Wait(ctx, attempt) // the next round sees the end of ctx
		}
		outage.Over()
	}
}

func byTopic(partitions []kafka.Partition) map[string][]kafka.Partition {
	topics := map[string][]kafka.Partition{}
	for _, p := range partitions {
		topics[p.Topic] = append(topics[p.Topic], p)
	}
	return topics
}

// seedLate seeds as many of a topic's partitions as it can, and returns the first failure.
func (s *Source) seedLate(ctx context.Context, name string, partitions []kafka.Partition) (failure error) {
	sys := s.options.Systems
	topic, err := sys.Kafka.Topic(ctx, name)
	if err != nil {
		return err
	}
	deferred, err := sys.Store.DeferredStarts(ctx, topic)
	if err != nil {
		return err
	}
	answers, err := sys.Kafka.EachSpan(ctx, name)
	if err != nil {
		return err
	}
	// The topic may have been created anew with fewer partitions. The group then assigns again.
	count := len(partitions)
	partitions = slices.DeleteFunc(partitions, func(p kafka.Partition) bool { return int(p.Index) >= len(answers) })
	for _, p := range partitions {
		answer := answers[p.Index]
		first := store.Checkpoint{Partition: p, TopicID: topic.ID, Offset: answer.Start} // all of an added one is new
		err := answer.Err
		if start, isDeferred := deferred[p.Index]; isDeferred && err == nil {
			first.Offset, err = locateDeferred(ctx, sys.Kafka, p, answer.Span, start)
		}
		if err == nil {
			err = sys.Store.SeedPartition(ctx, first)
		}
		if err == nil {
			s.seeded.Raise()
		}
		failure = cmp.Or(failure, err)
	}
	if failure == nil && len(partitions) < count && s.options.Plan.Pattern() != nil {
		return conn.ErrUnknownTopic // so that they are asked for again: this broker may be the one that is behind
	}
	return failure
}

// locateDeferred returns the offset that a deferred start stands for.
func locateDeferred(
	ctx context.Context, client *conn.Client, p kafka.Partition, span kafka.Span, start store.DeferredStart,
) (int64, error) {
	if start.AfterEpoch != conn.NoEpoch {
		end, known, err := fetch.EpochEnd(ctx, client, p, start.AfterEpoch)
		if known || err != nil {
			return min(max(end, span.Start), span.End), err
		}
	}
	spans := make([]kafka.Span, p.Index+1) // the empty ones are not asked for
	spans[p.Index] = span
	offsets, err := client.OffsetsAt(ctx, p.Topic, spans, start.At)
	if err != nil {
		return 0, err
	}
	return offsets[p.Index], nil
}
