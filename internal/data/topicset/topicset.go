// Package topicset says which topics a pipeline's first stream reads.
package topicset

import (
	"regexp"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/config"
)

// OfBase returns a test of a topic's name, which any goroutine may use.
// A pattern never matches an internal topic, or one of the pipeline's outputs.
func OfBase(file *config.Pipeline) func(topic string) bool {
	base := file.Streams[0]
	if base.TopicPattern.Value == "" {
		return func(topic string) bool { return topic == base.Topic.Value }
	}
	pattern := regexp.MustCompile(base.TopicPattern.Value)
	pattern.Longest() // so that a match of the whole name is found if there is one
	outputs := file.Outputs()
	return func(topic string) bool {
		isOutput := slices.ContainsFunc(outputs, func(out config.Output) bool { return out.Topic.Value == topic })
		matches := topic != "" && pattern.FindString(topic) == topic
		return matches && !isOutput && !isInternal(topic)
	}
}

// isInternal knows the topics of the brokers themselves, of the Schema Registry and of Confluent's platform.
func isInternal(topic string) bool {
	return strings.HasPrefix(topic, "__") || topic == "_schemas" || strings.HasPrefix(topic, "_confluent")
}
