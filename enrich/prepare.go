package enrich

import (
	"context"
	"errors"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/check"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/enrich/internal/stuck"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// prepared is what a run starts from.
type prepared struct {
	plan *plan.Plan
	ends source.Ends // of the topics, just now
}

// prepare checks the pipeline and sets the warehouse up, for as long as that takes.
// It calls retrying if it has to wait.
func (p *Pipeline) prepare(ctx context.Context, sys plan.Systems, retrying func()) (prepared, error) {
	for attempt := 0; ; attempt++ {
		ready, err := p.tryPrepare(ctx, sys)
		if err == nil {
			p.console.Starting.Over()
			return ready, nil
		}
		if needsTheUser(err) || ctx.Err() != nil {
			return prepared{}, err
		}
		p.console.Starting.Failed(err)
		retrying()
		if err := backoff.Wait(ctx, attempt); err != nil {
			return prepared{}, err
		}
	}
}

func needsTheUser(err error) bool {
	_, isFaults := errors.AsType[config.Faults](err)
	_, isStuck := errors.AsType[*stuck.Error](err)
	return isFaults || isStuck
}

func (p *Pipeline) tryPrepare(ctx context.Context, sys plan.Systems) (prepared, error) {
	found := check.ForRun(ctx, p.config, sys)
	if found.Err() == nil {
		found.OK(p.config.Postgres.Warehouse.Pos, sys.Store.Migrate(ctx))
	}
	if err := found.Err(); err != nil {
		return prepared{}, err
	}
	ends, err := source.Seed(ctx, found.Plan, sys, found.Topics, p.options.UntilEnd)
	if err != nil {
		return prepared{}, err
	}
	var warnings []string
	for _, w := range found.Warnings {
		warnings = append(warnings, w.String())
	}
	p.console.Warn("check", warnings)
	if pattern := found.Plan.Pattern(); pattern != nil && found.NoMatch {
		p.console.Warn("topic_pattern", []string{pattern.NoMatch()}) // until the monitor finds one
	}
	return prepared{plan: found.Plan, ends: ends}, nil
}
