package source

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/stuck"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// Seed prepares the stored state for a run of a plan, and with untilEnd returns where the topics end at present. Each
// topic that has no checkpoints gets its first ones, by `start`. It does not wait for a partition without a leader;
// the Source makes up for that.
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
	if len(p.Upserts()) > 0 {
		if err := forgetUnrelatedChanges(ctx, sys.Store, p); err != nil {
			return nil, err
		}
	}
	s := seeder{sys: sys, untilEnd: untilEnd, now: time.Now(), ends: Ends{}}
	if p.Pattern() != nil {
		return s.ends, stuck.Reading(p.Config, s.seedPattern(ctx, p.Streams[0], topics))
	}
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
	sameLog := true // store.DB.AddTopics looks after those of a pattern
	if p.Pattern() == nil {
		hadPattern, err := db.ForgetTopics(ctx)
		if err != nil {
			return err
		}
		sameLog = !hadPattern && hasTopic(checkpoints, p.Streams[0].Topic.Value)
	}
	otherKeys, err := db.NotedOtherKeys(ctx, p.KeyForm())
	if err != nil || sameLog && !otherKeys {
		return err
	}
	return db.ForgetChanges(ctx)
}

func hasTopic(checkpoints map[kafka.Partition]store.Checkpoint, topic string) bool {
	for partition := range checkpoints {
		if partition.Topic == topic {
			return true
		}
	}
	return false
}

type seeder struct {
	sys      plan.Systems
	untilEnd bool
	now      time.Time // from which all streams count back
	ends     Ends
}

// seedPattern seeds those of the topics that a stream's pattern matches.
func (s *seeder) seedPattern(ctx context.Context, stream *plan.Stream, all map[string]kafka.Topic) error {
	isOutput := func(t kafka.Topic) bool { return !stream.Reads(t.Name) }
	topics := slices.DeleteFunc(slices.Collect(maps.Values(all)), isOutput)
	found, err := s.sys.Store.AddTopics(ctx, topics)
	if err != nil {
		return err
	}
	for _, topic := range topics {
		err := s.seed(ctx, topic, StartOf(stream.Stream, found, topic.Name))
		if err != nil && !isDeleted(err) {
			return err
		}
	}
	return nil
}

// StartOf returns where a topic without checkpoints is read from. All of one that a pattern finds after the pipeline's
// first run is new, even if no instance was running when it was created.
func StartOf(stream config.Stream, found store.FoundTopics, topic string) config.Start {
	if found != nil && !found[topic].Initial {
		return config.Earliest
	}
	return stream.Start
}

// seed also makes sure that reading can go on from the checkpoints that the topic has.
func (s *seeder) seed(ctx context.Context, topic kafka.Topic, start config.Start) error {
	// These are read before the spans, so that other instances cannot move them past what the spans show.
	checkpoints, err := s.sys.Store.Checkpoints(ctx)
	if err != nil {
		return err
	}
	answers, err := s.sys.Kafka.EachSpan(ctx, topic.Name)
	if err != nil {
		return err
	}
	for i, answer := range answers {
		partition := kafka.Partition{Topic: topic.Name, Index: int32(i)}
		checkpoint, known := checkpoints[partition]
		bothHaveIDs := checkpoint.TopicID != "" && topic.ID != ""
		switch {
		case bothHaveIDs && checkpoint.TopicID != topic.ID:
			return &fetch.TopicRecreatedError{Topic: topic.Name}
		case !s.untilEnd:
		case answer.Err != nil:
			s.ends[partition] = unknownEnd
		case known || answer.End > answer.Start:
			if err := verifyEnd(ctx, s.sys.Kafka, checkpoint, answer.End); err != nil {
				return err
			}
			s.ends[partition] = answer.End
		}
	}
	if hasTopic(checkpoints, topic.Name) {
		return nil
	}
	return s.seedFirst(ctx, topic, answers, start)
}

// seedFirst gives a topic its first checkpoints. For partitions that cannot have theirs yet, it notes what start means
// just now, so that they neither skip nor add records however late they get them.
func (s *seeder) seedFirst(
	ctx context.Context, topic kafka.Topic, answers []conn.SpanAnswer, start config.Start,
) error {
	spans := make([]kafka.Span, len(answers))
	for i, answer := range answers {
		spans[i] = answer.Span
	}
	firsts, err := Locate(ctx, s.sys.Kafka, topic.Name, spans, start, s.now)
	if err != nil {
		return err
	}
	deferred, err := s.sys.Store.DeferredStarts(ctx, topic) // by a start at which no partition had a leader
	if err != nil {
		return err
	}
	at, isTime := start.Time(s.now)
	for i, answer := range answers {
		_, isDeferred := deferred[int32(i)]
		if answer.Err == nil && !isDeferred {
			continue
		}
		firsts[i] = store.NoOffset
		later := store.DeferredStart{Index: int32(i), AfterEpoch: conn.NoEpoch, At: at}
		switch {
		case start == config.Latest:
			later.AfterEpoch = answer.EndedEpoch
			later.At = s.now
		case !isTime:
			continue // the start of the log needs no note
		}
		if err := s.sys.Store.DeferStart(ctx, topic, later); err != nil {
			return err
		}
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
