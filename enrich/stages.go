package enrich

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/internal/record"
	"github.com/enrichd/enrichd/internal/tuner"
)

// stages are the part of a pipeline between its input and its output, the same in a run and in a preview.
type stages struct {
	budget  budget
	linger  time.Duration // each batching stage's share of `latency`
	tuner   *tuner.Tuner  // in a run, the monitor guards it
	decode  *decodeStage
	lookups []*lookupStage
	encode  *encodeStage // its appendRow and emit are the caller's to set
}

func newStages(p *Pipeline, sys *systems, plan *plan) *stages {
	c := p.config
	s := &stages{
		budget: newBudget(c.Memory, len(plan.lookups), c.Postgres.MaxConnections),
		linger: c.Latency / time.Duration(2*(1+len(plan.lookups))),
	}
	stream := plan.streams[0]
	s.decode = &decodeStage{stream: stream, decoder: record.NewDecoder(stream.layout), warnings: &p.warnings}
	s.tuner = newTuner(p, sys, plan, s.budget, s.linger)
	for i, settings := range s.tuner.Settings() {
		s.lookups = append(s.lookups, newLookupStage(plan.lookups[i], settings, s.budget, s.linger))
	}
	s.encode = &encodeStage{outputPlan: &plan.output, batchBytes: s.budget.batch}
	return s
}

// start runs the stages in g. They end, and then call finished, once inputs is closed and all is emitted.
func (s *stages) start(ctx context.Context, g *errgroup.Group, inputs <-chan *input, finished func()) {
	decoded := make(chan *batch, 1)
	g.Go(func() error { return s.decode.run(ctx, inputs, decoded) })
	batches := decoded
	for _, lookup := range s.lookups {
		in, out := batches, make(chan *batch, 1)
		g.Go(func() error { return lookup.run(ctx, in, out) })
		batches = out
	}
	g.Go(func() error {
		defer finished()
		return s.encode.run(ctx, batches)
	})
}
