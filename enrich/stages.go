package enrich

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/record"
)

// stages are the part of a pipeline between its input and its output, the same in a run and in a preview.
type stages struct {
	budget  budget
	linger  time.Duration // each batching stage's share of `latency`
	decode  *decodeStage
	lookups []*lookupStage
	encode  *encodeStage // its appendRow and emit are the caller's to set
}

func newStages(p *Pipeline, plan *plan) *stages {
	c := p.config
	s := &stages{
		budget: newBudget(c.Memory, len(plan.lookups), c.Postgres.MaxConnections),
		linger: c.Latency / time.Duration(2*(1+len(plan.lookups))),
	}
	stream := plan.streams[0]
	s.decode = &decodeStage{stream: stream, decoder: record.NewDecoder(stream.layout), warnings: &p.warnings}
	for i, settings := range fixedSettings(plan.lookups, s.budget.lookups, c.Postgres.MaxConnections) {
		s.lookups = append(s.lookups, newLookupStage(plan.lookups[i], settings, s.budget, s.linger))
	}
	s.encode = &encodeStage{outputPlan: &plan.output, batchBytes: s.budget.batch}
	return s
}

// fixedSettings shares evenly the memory that is not pinned.
func fixedSettings(lookups []*lookupPlan, memory int64, connections int) []hybridjoin.Settings {
	free := 0
	for _, l := range lookups {
		for _, pin := range []*int64{l.Tuning.HotBytes, l.Tuning.WaitingBytes} {
			if pin == nil {
				free++
			} else {
				memory -= *pin
			}
		}
	}
	share := max(memory/int64(max(1, free)), 64<<10)
	all := make([]hybridjoin.Settings, len(lookups))
	for i, l := range lookups {
		all[i] = hybridjoin.Settings{
			HotBytes: or(l.Tuning.HotBytes, share), WaitingBytes: or(l.Tuning.WaitingBytes, share),
			Probe: hybridjoin.ProbeKind(or(l.Tuning.Probe, "keys")), ProbeRows: or(l.Tuning.ProbeRows, 10_000), Probes: connections,
		}
	}
	return all
}

func or[T any](pinned *T, otherwise T) T {
	if pinned != nil {
		return *pinned
	}
	return otherwise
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
