// Package check holds a pipeline file against the live systems, and gathers all that does not fit. It writes nothing.
//
// Package plan finds what is wrong with tables, columns and expressions while it binds them. The rest is here:
// privileges, topics, the registry, feeds of changes, and what a stream join needs.
package check

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

// A Result is the outcome of a check. Plan and Topics are whole only if Err is nil.
type Result struct {
	plan.Findings
	Plan   *plan.Plan
	Topics map[string]kafka.Topic // by name

	NoMatch bool // the file has a topic_pattern, and it finds nothing

	kafkaUsable bool // a broker answers at its advertised address
}

type checker struct {
	Result
	file *config.Pipeline
	sys  plan.Systems
}

// ForRun checks all that a run needs.
func ForRun(ctx context.Context, file *config.Pipeline, sys plan.Systems) Result {
	c := &checker{file: file, sys: sys}
	c.Plan = plan.Bind(ctx, file, sys, plan.Options{}, &c.Findings)
	// A warehouse that has not let the table be described would only say the same again.
	tableFailed := slices.ContainsFunc(c.Plan.Outputs, func(out *plan.Output) bool {
		return out.File.Table.Value != "" && out.Table == nil
	})
	storeUsable := !tableFailed && c.OK(file.Postgres.Warehouse.Pos, sys.Store.CheckSchema(ctx))
	c.checkFollow(ctx)
	c.checkRowSecurity(ctx)
	c.checkTopics(ctx, outputTopics(file)...)
	c.checkRegistry(ctx)
	if storeUsable && c.Failure == nil {
		c.checkJoin(ctx)
		c.checkDeadLetters(ctx)
		c.checkDurability(ctx)
		c.checkHiddenTopics(ctx)
	}
	if c.Plan.Join != nil && c.Plan.Join.CoPartitioned && c.Err() == nil {
		samples := c.checkCoPartitioned(ctx)
		c.reviewCoPartitioned(ctx, samples)
	}
	if c.Err() == nil {
		c.checkDedupe(ctx)
	}
	return c.Result
}

func outputTopics(file *config.Pipeline) (topics []config.Text) {
	for _, out := range file.Outputs() {
		if out.Topic.Value != "" {
			topics = append(topics, out.Topic)
		}
	}
	return topics
}

// ForPreview checks only what reading needs. fromFiles names the streams that are read from JSON Lines.
func ForPreview(ctx context.Context, file *config.Pipeline, sys plan.Systems, fromFiles []string) Result {
	c := &checker{file: file, sys: sys}
	c.Plan = plan.Bind(ctx, file, sys, plan.Options{Preview: true, PlainJSON: fromFiles}, &c.Findings)
	if sys.Kafka != nil {
		c.checkTopics(ctx)
		c.warnOfNoMatch()
		c.checkRegistry(ctx)
	}
	return c.Result
}

func (c *checker) checkRegistry(ctx context.Context) {
	if c.sys.Registry == nil {
		return
	}
	pos := c.file.Kafka.SchemaRegistry.URL.Pos
	err := c.sys.Registry.Check(ctx)
	switch {
	case errors.Is(err, registry.ErrDenied):
		c.Fault(pos, "%v", err)
	case err != nil:
		c.OK(pos, fmt.Errorf("asking the schema registry: %w", err))
	}
}

// checkTopics looks for the streams' topics, and for any others that are named.
func (c *checker) checkTopics(ctx context.Context, others ...config.Text) {
	for _, s := range c.file.Streams {
		others = append(others, s.Topic)
	}
	c.Topics = map[string]kafka.Topic{}
	if err := c.findTopics(ctx); err != nil {
		c.noteUnusable(c.Plan.Pattern().Pos, err)
		return
	}
	for _, named := range others {
		name := named.Value
		if name == "" {
			continue
		}
		topic, err := c.sys.Kafka.Topic(ctx, name)
		switch {
		case errors.Is(err, conn.ErrUnknownTopic):
			all, _ := c.sys.Kafka.Topics(ctx) // without them there is just no hint
			c.Fault(named.Pos, "there is no topic %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(all))))
		case errors.Is(err, conn.ErrDenied):
			c.Fault(named.Pos, "topic %q: %v", name, err)
		case err != nil:
			c.noteUnusable(named.Pos, err)
			return
		}
		c.Topics[name] = topic
	}
	c.checkAdvertised(ctx)
}

// noteUnusable takes an error of Kafka's that concerns no single topic.
func (c *checker) noteUnusable(pos config.Position, err error) {
	if refused, isRefused := errors.AsType[*conn.RefusedError](err); isRefused {
		c.Fault(c.positionOf(refused.Setting), "Kafka %v", err)
	} else {
		c.OK(pos, fmt.Errorf("asking Kafka: %w", err))
	}
}

// positionOf returns where the file has the TLS or SASL setting that Kafka blames.
func (c *checker) positionOf(setting conn.Setting) config.Position {
	k := c.file.Kafka
	switch {
	case setting == conn.SettingSASL && k.SASL != nil:
		return k.SASL.Pos
	case setting == conn.SettingCert && k.TLS != nil:
		return k.TLS.Cert.Pos
	case setting == conn.SettingTLS && k.TLS != nil:
		return k.TLS.CA.Pos
	}
	return k.Pos
}
