package enrich

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

// Check holds the pipeline against the live systems, and writes nothing. What would keep it from
// running is returned as config.Faults; what merely deserves a look is a warning.
func (p *Pipeline) Check(ctx context.Context) (warnings []config.Fault, err error) {
	if err := p.checkOrigin(); err != nil {
		return nil, err
	}
	sys, err := connect(p.config, p.log, true, true)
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

// A checker holds a pipeline against the live systems, and gathers all that does not fit.
type checker struct {
	sys      *systems
	config   *config.Pipeline
	faults   config.Faults
	warnings config.Faults
	failure  error // the first failure to ask a system
}

func (c *checker) fault(pos config.Position, format string, args ...any) {
	c.faults = append(c.faults, config.Fault{Pos: pos, Message: fmt.Sprintf(format, args...)})
}

func (c *checker) warn(pos config.Position, format string, args ...any) {
	c.warnings = append(c.warnings, config.Fault{Pos: pos, Message: fmt.Sprintf(format, args...)})
}

// ok reports whether err is nil, and else notes it as a fault at pos or as a failure.
func (c *checker) ok(pos config.Position, err error) bool {
	if _, isProblem := errors.AsType[pg.Problem](err); isProblem {
		c.fault(pos, "%v", err)
	} else if mistake := pg.Mistake(err); mistake != nil {
		c.fault(pos, "PostgreSQL says: %s", mistake.Message)
	} else if c.failure == nil {
		c.failure = err
	}
	return err == nil
}

// err returns the faults, or else the failure.
func (c *checker) err() error {
	if c.faults != nil {
		return c.faults
	}
	return c.failure
}

func (c *checker) checkAll(ctx context.Context) (*plan, map[string]kafka.Topic) {
	p := c.bind(ctx)
	if p.output.table != nil && len(p.output.columns) == len(c.config.Output.Columns) {
		c.checkTable(ctx, &p.output)
	}
	// A warehouse that has not let the table be described would only say the same again.
	usable := (p.output.table != nil || c.config.Output.Topic.Value != "") && c.ok(c.config.Postgres.Warehouse.Pos, c.sys.warehouse.CheckSchema(ctx))
	c.checkFollow(ctx, p)
	topics := c.checkTopics(ctx, c.config.Output.Topic)
	c.checkRegistry(ctx)
	if c.failure == nil && usable {
		c.checkJoins(ctx, p)
	}
	if p.joins != nil && p.joins.CoPartitioned && c.err() == nil {
		c.checkCoPartitioned(ctx, p.joins, topics)
	}
	return p, topics
}

func (c *checker) checkRegistry(ctx context.Context) {
	if c.sys.registry == nil {
		return
	}
	pos := c.config.Kafka.SchemaRegistry.URL.Pos
	if err := c.sys.registry.Check(ctx); errors.Is(err, registry.ErrDenied) {
		c.fault(pos, "%v", err)
	} else if err != nil {
		c.ok(pos, fmt.Errorf("asking the schema registry: %w", err))
	}
}

// checkTopics looks for the streams' topics, and for any others that are named.
func (c *checker) checkTopics(ctx context.Context, others ...config.Text) map[string]kafka.Topic {
	topics := map[string]kafka.Topic{}
	for _, s := range c.config.Streams {
		others = append(others, s.Topic)
	}
	for _, named := range others {
		name := named.Value
		if name == "" {
			continue
		}
		topic, err := c.sys.kafka.Topic(ctx, name)
		switch {
		case errors.Is(err, conn.ErrUnknownTopic):
			all, _ := c.sys.kafka.Topics(ctx) // without them there is just no hint
			c.fault(named.Pos, "there is no topic %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(all))))
		case errors.Is(err, conn.ErrDenied):
			c.fault(named.Pos, "topic %q: %v", name, err)
		case c.refusedByKafka(err):
			return nil
		case err != nil:
			c.ok(named.Pos, fmt.Errorf("asking Kafka: %w", err))
			return nil
		}
		topics[name] = topic
	}
	return topics
}
