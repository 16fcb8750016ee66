package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

// A Choice narrows a command to some partitions. The zero value chooses all.
type Choice struct {
	Topic      string
	Partitions []int32
	Expired    bool // only those whose next records retention has deleted
}

// A position is where reading goes on in a partition.
type position struct {
	partition kafka.Partition
	topicID   string
	log       kafka.Span
	offset    int64 // the checkpoint, or where a run would put the first one
	stored    bool  // there is a checkpoint
	recreated bool  // the topic's checkpoints are those of an earlier topic of this name
	firstRun  bool  // the topic has no checkpoint at all
	updated   time.Time

	// kept is the offset up to which the log still is what was read. It is less than offset if the log was cut short.
	kept int64
	// failure is why the partition's leader has not answered. log and kept are then unknown.
	failure error
}

func (p *position) expired() bool { return !p.recreated && p.offset < p.log.Start }

func (p *position) truncated() bool { return !p.recreated && p.kept < p.offset }

// A survey holds the checkpoints against the logs.
type survey struct {
	file   *config.Pipeline
	sys    plan.Systems
	now    time.Time
	stored store.Positions
	found  store.FoundTopics // nil without a pattern

	topics    []string    // in the order of the streams
	positions []*position // by topic and partition
}

func newSurvey(ctx context.Context, file *config.Pipeline, sys plan.Systems) (*survey, error) {
	s := &survey{file: file, sys: sys, now: time.Now()}
	if _, err := sys.Store.HasSchema(ctx); err != nil {
		return nil, err
	}
	// These are read before the logs, so that a running instance cannot move them past the ends.
	var err error
	s.stored, err = sys.Store.Positions(ctx)
	if err != nil {
		return nil, err
	}
	if pattern := plan.PatternOf(file); pattern != nil {
		return s, s.addMatches(ctx, pattern)
	}
	for _, stream := range file.Streams {
		if slices.Contains(s.topics, stream.Topic.Value) {
			continue
		}
		if err := s.addTopic(ctx, stream.Topic.Value, stream.Start); err != nil {
			return nil, fmt.Errorf("asking Kafka: %w", err)
		}
	}
	return s, nil
}

func (s *survey) addMatches(ctx context.Context, pattern *plan.Pattern) (err error) {
	s.found, err = s.sys.Store.FoundTopics(ctx)
	if err != nil {
		return err
	}
	topics, err := pattern.Find(ctx, s.sys.Kafka)
	if err != nil {
		return fmt.Errorf("asking Kafka: %w", err)
	}
	hadTopic := s.found == nil && len(s.stored.Checkpoints) > 0 // so the first run is over
	for _, topic := range topics {
		start := source.StartOf(s.file.Streams[0], s.found, topic.Name)
		if hadTopic {
			start = config.Earliest
		}
		if err := s.addTopic(ctx, topic.Name, start); err != nil {
			return fmt.Errorf("asking Kafka: %w", err)
		}
	}
	return nil
}

// isBase reports whether a topic is the first stream's.
func (s *survey) isBase(topic string) bool {
	return s.file.Streams[0].TopicPattern.Value != "" || topic == s.topics[0]
}

func (s *survey) addTopic(ctx context.Context, name string, start config.Start) error {
	topic, err := s.sys.Kafka.Topic(ctx, name)
	if err != nil {
		return err
	}
	answers, err := s.sys.Kafka.EachSpan(ctx, topic.Name)
	if err != nil {
		return err
	}
	var spans []kafka.Span
	for _, answer := range answers {
		spans = append(spans, answer.Span)
	}
	firstRun := true
	recreated := false
	for partition, c := range s.stored.Checkpoints {
		if partition.Topic == topic.Name {
			start = config.Earliest // for a partition that has been added since the first run
			firstRun = false
			recreated = recreated || c.TopicID != "" && topic.ID != "" && c.TopicID != topic.ID
		}
	}
	firsts, err := source.Locate(ctx, s.sys.Kafka, topic.Name, spans, start, s.now)
	if err != nil {
		return err
	}
	s.topics = append(s.topics, topic.Name)
	for i, span := range spans {
		p := &position{
			partition: kafka.Partition{Topic: topic.Name, Index: int32(i)},
			topicID:   topic.ID,
			log:       span,
			offset:    firsts[i],
			kept:      firsts[i],
			recreated: recreated,
			firstRun:  firstRun,
			failure:   answers[i].Err,
		}
		if c, ok := s.stored.Checkpoints[p.partition]; ok {
			p.offset = c.Offset
			p.stored = true
			p.updated = s.stored.Updated[p.partition]
			s.findKept(ctx, p, c)
		}
		s.positions = append(s.positions, p)
	}
	return nil
}

// findKept asks the leader too, since a log that was cut short may have grown past the checkpoint again.
func (s *survey) findKept(ctx context.Context, p *position, c store.Checkpoint) {
	p.kept = min(p.offset, p.log.End)
	if p.recreated || p.failure != nil {
		return
	}
	err := fetch.Verify(ctx, s.sys.Kafka, p.partition, fetch.Position{Offset: c.Offset, Epoch: c.LeaderEpoch})
	if lost, ok := errors.AsType[*fetch.TruncatedError](err); ok {
		p.kept = min(p.kept, lost.From)
	} else {
		p.failure = err
	}
}

// find returns nil for a partition that the pipeline does not read.
func (s *survey) find(partition kafka.Partition) *position {
	i := slices.IndexFunc(s.positions, func(p *position) bool { return p.partition == partition })
	if i < 0 {
		return nil
	}
	return s.positions[i]
}

// ofTopic returns a topic's positions, by partition.
func (s *survey) ofTopic(topic string) []*position {
	return slices.DeleteFunc(slices.Clone(s.positions), func(p *position) bool { return p.partition.Topic != topic })
}

func (s *survey) choose(c Choice) ([]*position, error) {
	if c.Topic != "" && !slices.Contains(s.topics, c.Topic) {
		return nil, s.mistakef("the pipeline does not read a topic %q%s", c.Topic, suggest.Hint(c.Topic, s.topics))
	}
	chosen := slices.DeleteFunc(slices.Clone(s.positions), func(p *position) bool {
		otherTopic := c.Topic != "" && p.partition.Topic != c.Topic
		otherPartition := c.Partitions != nil && !slices.Contains(c.Partitions, p.partition.Index)
		return otherTopic || otherPartition
	})
	for _, index := range c.Partitions {
		if !slices.ContainsFunc(chosen, func(p *position) bool { return p.partition.Index == index }) {
			return nil, s.mistakef("there is no partition %d", index)
		}
	}
	return slices.DeleteFunc(chosen, func(p *position) bool { return c.Expired && !p.expired() }), nil
}

// mistakef returns an error in what the user has asked for, which no retry will fix.
func (s *survey) mistakef(format string, args ...any) error {
	wholeFile := config.Position{File: s.file.Streams[0].Name.Pos.File}
	return config.Faults{{Pos: wholeFile, Message: fmt.Sprintf(format, args...)}}
}
