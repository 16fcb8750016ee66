package enrich

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/enrich/internal/monitor/tuner"
)

// stages are the part of a pipeline between its input and its output, the same in a run and in a preview.
type stages struct {
	budget  budget
	linger  time.Duration // each batching stage's share of `latency`
	tuner   *tuner.Tuner  // in a run, the monitor guards it
	decode  *decodeStage
	join    *joinStage // nil with a single stream
	lookups []*lookupStage
	encode  *encodeStage // its appendRow and emit are the caller's to set
}

func newStages(p *Pipeline, sys *systems, plan *plan) *stages {
	c := p.config
	s := &stages{budget: newBudget(c), linger: c.Latency / time.Duration(2*(1+len(plan.lookups))), decode: newDecodeStage(plan.streams, &p.warnings)}
	s.tuner = newTuner(p, sys, plan, s.budget)
	if plan.joins != nil {
		s.join = &joinStage{plan: plan.joins, budget: s.budget, retuned: make(chan struct{}, 1), wanted: p.pins.joinSettings()}
		s.join.wanted.Memory = s.tuner.JoinMemory()
	}
	for i, settings := range s.tuner.Settings() {
		s.lookups = append(s.lookups, newLookupStage(plan.lookups[i], settings, s.budget, s.linger))
	}
	s.encode = &encodeStage{outputPlan: &plan.output, batchBytes: s.budget.batch}
	return s
}

// start runs the stages after decoding in g. They end, and then call finished, once batches is closed and all is emitted.
func (s *stages) start(ctx context.Context, g *errgroup.Group, batches <-chan *batch, finished func()) {
	chain := func(run func(context.Context, <-chan *batch, chan<- *batch) error) {
		in := batches
		out := make(chan *batch, 2)
		g.Go(func() error { return run(ctx, in, out) })
		batches = out
	}
	if s.join != nil {
		chain(s.join.run)
	}
	for _, lookup := range s.lookups {
		chain(lookup.run)
	}
	g.Go(func() error {
		defer finished()
		return s.encode.run(ctx, batches)
	})
}
