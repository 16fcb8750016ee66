package plan

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/topicset"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// A Pattern is the `topic_pattern` of a pipeline's only stream.
type Pattern struct {
	config.Text
	Matches func(topic string) bool
}

// PatternOf returns nil for a file whose streams name their topics.
func PatternOf(file *config.Pipeline) *Pattern {
	text := file.Streams[0].TopicPattern
	if text.Value == "" {
		return nil
	}
	return &Pattern{Text: text, Matches: topicset.OfBase(file)}
}

// Find returns the topics that match and that the client may see, in the order of their names. It tries once.
func (p *Pattern) Find(ctx context.Context, client *conn.Client) ([]kafka.Topic, error) {
	all, err := client.Topics(ctx)
	maps.DeleteFunc(all, func(name string, _ kafka.Topic) bool { return !p.Matches(name) })
	return slices.SortedFunc(maps.Values(all), func(a, b kafka.Topic) int { return cmp.Compare(a.Name, b.Name) }), err
}

// NoMatch is the warning for a pattern that finds nothing.
func (p *Pattern) NoMatch() string {
	return "no topic matches topic_pattern yet; it must match a whole name, " +
		"and Kafka lists only the topics that this user may describe"
}

// Reads reports whether a topic is the stream's, or one of them.
func (s *Stream) Reads(topic string) bool {
	if s.Pattern != nil {
		return s.Pattern.Matches(topic)
	}
	return topic == s.Topic.Value
}

// Pattern returns nil if the streams name their topics.
func (p *Plan) Pattern() *Pattern { return p.Streams[0].Pattern }
