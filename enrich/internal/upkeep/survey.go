package upkeep

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/kafka"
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
	updated   time.Time
	unknown   error // why log is not known
}

func (p *position) expired() bool { return !p.recreated && p.offset < p.log.Start }

func (p *position) ahead() bool { return !p.recreated && p.unknown == nil && p.offset > p.log.End }

// A survey holds the checkpoints against the logs.
type survey struct {
	file   *config.Pipeline
	sys    plan.Systems
	now    time.Time
	stored store.Positions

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
	for _, stream := range file.Streams {
		if slices.Contains(s.topics, stream.Topic.Value) {
			continue
		}
		if err := s.addTopic(ctx, stream); err != nil {
			return nil, fmt.Errorf("asking Kafka: %w", err)
		}
	}
	return s, nil
}

func (s *survey) addTopic(ctx context.Context, stream config.Stream) error {
	topic, err := s.sys.Kafka.Topic(ctx, stream.Topic.Value)
	if err != nil {
		return err
	}
	answers, err := s.sys.Kafka.EachSpan(ctx, topic.Name)
	if err != nil {
		return err
	}
	spans := make([]kafka.Span, len(answers))
	for i, answer := range answers {
		spans[i] = answer.Span
	}
	start := stream.Start
	recreated := false
	for partition, c := range s.stored.Checkpoints {
		if partition.Topic == topic.Name {
			start = config.Earliest // for a partition that has been added since the first run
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
			recreated: recreated,
			unknown:   answers[i].Err,
		}
		if c, ok := s.stored.Checkpoints[p.partition]; ok {
			p.offset = c.Offset
			p.stored = true
			p.updated = s.stored.Updated[p.partition]
		}
		s.positions = append(s.positions, p)
	}
	return nil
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
		return nil, fmt.Errorf("the pipeline does not read a topic %q%s", c.Topic, suggest.Hint(c.Topic, s.topics))
	}
	chosen := slices.DeleteFunc(slices.Clone(s.positions), func(p *position) bool {
		otherTopic := c.Topic != "" && p.partition.Topic != c.Topic
		otherPartition := c.Partitions != nil && !slices.Contains(c.Partitions, p.partition.Index)
		return otherTopic || otherPartition
	})
	for _, index := range c.Partitions {
		if !slices.ContainsFunc(chosen, func(p *position) bool { return p.partition.Index == index }) {
			return nil, fmt.Errorf("there is no partition %d", index)
		}
	}
	return slices.DeleteFunc(chosen, func(p *position) bool { return c.Expired && !p.expired() }), nil
}
