package source

import (
	"context"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/stuck"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// Seed prepares the stored state for a run of a plan, and returns where the topics end at present. Each topic that has
// no checkpoints gets its first ones, by `start`. untilEnd says that the run will stop at those ends.
func Seed(
	ctx context.Context,
	p *plan.Plan,
	sys plan.Systems,
	topics map[string]kafka.Topic,
	untilEnd bool,
) (Ends, error) {
	var waitNames []string
	for _, l := range p.Lookups {
		if l.Wait > 0 {
			waitNames = append(waitNames, l.WaitName)
		}
	}
	if err := sys.Store.ReleaseOrphans(ctx, waitNames); err != nil {
		return nil, err
	}
	if p.Output.Upsert != nil {
		if err := forgetUnrelatedChanges(ctx, sys.Store, p); err != nil {
			return nil, err
		}
	}
	s := seeder{sys: sys, untilEnd: untilEnd, now: time.Now(), ends: Ends{}}
	for _, stream := range p.Streams {
		if err := s.seed(ctx, topics[stream.Topic.Value], stream.Start); err != nil {
			return nil, stuck.Reading(p.Config, err)
		}
	}
	return s.ends, nil
}

// forgetUnrelatedChanges is for another upsert key, and for a base topic without checkpoints: the file names another,
// or it was created anew.
func forgetUnrelatedChanges(ctx context.Context, db *store.DB, p *plan.Plan) error {
	checkpoints, err := db.Checkpoints(ctx)
	if err != nil {
		return err
	}
	_, sameLog := checkpoints[kafka.Partition{Topic: p.Streams[0].Topic.Value}]
	otherKeys, err := db.NotedOtherKeys(ctx, p.Output.Table.KeyForm())
	if err != nil || sameLog && !otherKeys {
		return err
	}
	return db.ForgetChanges(ctx)
}

type seeder struct {
	sys      plan.Systems
	untilEnd bool
	now      time.Time // from which all streams count back
	ends     Ends
}

// seed also makes sure that reading can go on from the checkpoints that the topic has.
func (s *seeder) seed(ctx context.Context, topic kafka.Topic, start config.Start) error {
	// These are read before the spans, so that other instances cannot move them past what the spans show.
	checkpoints, err := s.sys.Store.Checkpoints(ctx)
	if err != nil {
		return err
	}
	spans, err := s.sys.Kafka.Spans(ctx, topic.Name)
	if err != nil {
		return err
	}
	for i, span := range spans {
		partition := kafka.Partition{Topic: topic.Name, Index: int32(i)}
		checkpoint, known := checkpoints[partition]
		bothHaveIDs := checkpoint.TopicID != "" && topic.ID != ""
		switch {
		case bothHaveIDs && checkpoint.TopicID != topic.ID:
			return &fetch.TopicRecreatedError{Topic: topic.Name}
		case s.untilEnd && checkpoint.Offset > span.End: // no feed would be opened to find that out
			return &fetch.OffsetAheadError{Partition: partition, Offset: checkpoint.Offset, End: span.End}
		case known || span.End > span.Start:
			s.ends[partition] = span.End
		}
	}
	for partition := range checkpoints {
		if partition.Topic == topic.Name {
			return nil
		}
	}
	firsts, err := Locate(ctx, s.sys.Kafka, topic.Name, spans, start, s.now)
	if err != nil {
		return err
	}
	return s.sys.Store.Seed(ctx, topic, firsts)
}

// Locate returns the offset that a start stands for in each of a topic's partitions.
func Locate(
	ctx context.Context, client *conn.Client, topic string, spans []kafka.Span, start config.Start, now time.Time,
) ([]int64, error) {
	if at, isTime := start.Time(now); isTime {
		return client.OffsetsAt(ctx, topic, spans, at)
	}
	offsets := make([]int64, len(spans))
	for i, span := range spans {
		offsets[i] = span.Start
		if start == config.Latest {
			offsets[i] = span.End
		}
	}
	return offsets, nil
}
