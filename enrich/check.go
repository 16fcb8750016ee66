package enrich

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/suggest"
)

// Check holds the pipeline against the live systems, and writes nothing. What would keep it from
// running is returned as config.Faults; what merely deserves a look is a warning.
func (p *Pipeline) Check(ctx context.Context) (warnings []config.Fault, err error) {
	sys, err := connect(p.config, p.log, true)
	if err != nil {
		return nil, err
	}
	defer sys.close()
	c := &checker{sys: sys, config: p.config}
	c.checkAll(ctx)
	if c.faults != nil && c.failure != nil {
		c.warn(config.Position{File: c.faults[0].Pos.File}, "the check is not complete: %v", c.failure)
	}
	return c.warnings, c.err()
}

func (c *checker) checkAll(ctx context.Context) (*plan, map[string]kafka.Topic) {
	p := c.bind(ctx)
	if len(p.output.columns) == len(c.config.Output.Columns) {
		c.ok(c.config.Output.Table.Pos, p.output.table.Check())
	}
	if p.output.table != nil {
		c.ok(c.config.Postgres.Warehouse.Pos, c.sys.warehouse.CheckSchema(ctx))
	}
	c.checkFollow(ctx, p)
	topics := c.checkTopics(ctx)
	if c.failure == nil && p.output.table != nil {
		c.checkJoins(ctx, p)
	}
	return p, topics
}

func (c *checker) checkTopics(ctx context.Context) map[string]kafka.Topic {
	topics := map[string]kafka.Topic{}
	for _, s := range c.config.Streams {
		name := s.Topic.Value
		topic, err := c.sys.kafka.Topic(ctx, name)
		switch {
		case errors.Is(err, kafka.ErrUnknownTopic):
			all, _ := c.sys.kafka.Topics(ctx) // without them there is just no hint
			c.fault(s.Topic.Pos, "there is no topic %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(all))))
		case errors.Is(err, kafka.ErrDenied):
			c.fault(s.Topic.Pos, "topic %q: %v", name, err)
		case c.refusedByKafka(err):
			return nil
		case err != nil:
			c.ok(s.Topic.Pos, fmt.Errorf("asking Kafka: %w", err))
			return nil
		}
		topics[name] = topic
	}
	return topics
}
