package check

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// findTopics adds the topics of a pattern, if the file has one.
func (c *checker) findTopics(ctx context.Context) error {
	pattern := c.Plan.Pattern()
	if pattern == nil {
		return nil
	}
	topics, err := pattern.Find(ctx, c.sys.Kafka)
	for _, topic := range topics {
		c.Topics[topic.Name] = topic
	}
	c.NoMatch = err == nil && len(topics) == 0
	return err
}

// inputTopics returns the topics that the streams read, each with the place in the file that chooses it.
func (c *checker) inputTopics() (topics []config.Text) {
	pattern := c.Plan.Pattern()
	if pattern == nil {
		for _, s := range c.file.Streams {
			topics = append(topics, s.Topic)
		}
		return topics
	}
	for _, name := range slices.Sorted(maps.Keys(c.Topics)) {
		if pattern.Matches(name) {
			topics = append(topics, config.Text{Value: name, Pos: pattern.Pos})
		}
	}
	return topics
}

// warnOfNoMatch is left out of a run, whose monitor warns for just as long as it is true.
func (c *checker) warnOfNoMatch() {
	if pattern := c.Plan.Pattern(); pattern != nil && c.NoMatch {
		c.Warn(pattern.Pos, "%s", pattern.NoMatch())
	}
}

// checkHiddenTopics warns of topics that a pattern has read, and that Kafka's access rules now hide from it.
func (c *checker) checkHiddenTopics(ctx context.Context) {
	pattern := c.Plan.Pattern()
	if pattern == nil {
		return
	}
	found, err := c.sys.Store.FoundTopics(ctx)
	if !c.OK(c.file.Postgres.Warehouse.Pos, err) {
		return
	}
	unlisted := slices.DeleteFunc(slices.Sorted(maps.Keys(found)), func(name string) bool {
		return c.Topics[name].Partitions > 0 || !pattern.Matches(name)
	})
	if len(unlisted) == 0 {
		return
	}
	layouts, _ := c.sys.Kafka.Layouts(ctx, unlisted) // without them there is just no warning
	for _, name := range unlisted {
		if errors.Is(layouts[name].Err, conn.ErrDenied) {
			c.Warn(pattern.Pos, "topic %q was read before, and is not now: this user may no longer describe it", name)
		}
	}
}
