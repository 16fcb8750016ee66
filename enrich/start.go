package enrich

import (
	"context"
	"errors"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// start checks the pipeline and prepares the warehouse, for as long as that takes. It calls waiting if it has to wait.
func (p *Pipeline) start(ctx context.Context, sys *systems, ends endOffsets, waiting func()) (*run, error) {
	for attempt := 0; ; attempt++ {
		r, err := p.tryStart(ctx, sys, ends)
		if err == nil {
			p.starting.Over()
			return r, nil
		}
		_, isFaults := errors.AsType[config.Faults](err)
		if _, isStuck := errors.AsType[*stuckError](err); isFaults || isStuck || ctx.Err() != nil {
			return nil, err
		}
		p.starting.Failed(err)
		waiting()
		if err := backoff.Wait(ctx, attempt); err != nil {
			return nil, err
		}
	}
}

func (p *Pipeline) tryStart(ctx context.Context, sys *systems, ends endOffsets) (*run, error) {
	c := &checker{sys: sys, config: p.config}
	plan, topics := c.checkAll(ctx)
	if c.err() != nil || !c.ok(p.config.Postgres.Warehouse.Pos, sys.warehouse.Migrate(ctx)) {
		return nil, c.err()
	}
	var waits []string
	for _, l := range plan.lookups {
		if l.Wait > 0 {
			waits = append(waits, l.waitName)
		}
	}
	if err := sys.warehouse.ReleaseOrphans(ctx, waits); err != nil {
		return nil, err
	}
	seen := endOffsets{}
	for _, s := range plan.streams {
		if err := p.position(ctx, sys, topics[s.Topic.Value], s.Start, seen); err != nil {
			return nil, err
		}
	}
	if ends == nil && p.options.UntilEnd {
		ends = seen
	}
	var warnings []string
	for _, w := range c.warnings {
		warnings = append(warnings, w.String())
	}
	p.warnings.set("check", warnings)
	return newRun(p, sys, plan, ends), nil
}

// position gives a topic its first checkpoints, makes sure that reading can go on from them, and notes its ends.
func (p *Pipeline) position(ctx context.Context, sys *systems, topic kafka.Topic, start config.Start, ends endOffsets) error {
	// Read before the spans, so that other instances cannot move them past what the spans show.
	checkpoints, err := sys.warehouse.Checkpoints(ctx)
	if err != nil {
		return err
	}
	spans, err := sys.kafka.Spans(ctx, topic.Name)
	if err != nil {
		return err
	}
	first := make([]int64, len(spans))
	for i, span := range spans {
		first[i] = span.Start
		if start == config.Latest {
			first[i] = span.End
		}
		partition := kafka.Partition{Topic: topic.Name, Index: int32(i)}
		c, known := checkpoints[partition]
		switch {
		case known && c.TopicID != topic.ID && c.TopicID != "" && topic.ID != "":
			return p.stuck(&fetch.TopicRecreatedError{Topic: topic.Name})
		case known && c.Offset > span.End && p.options.UntilEnd: // which would otherwise count as done
			return p.stuck(&fetch.OffsetAheadError{Partition: partition, Offset: c.Offset, End: span.End})
		case span.End > span.Start || known:
			ends[partition] = span.End
		}
	}
	return sys.warehouse.Seed(ctx, topic, first)
}
