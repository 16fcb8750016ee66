package enrich

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/enrich/internal/decode"
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/lookup"
	"github.com/enrichd/enrichd/enrich/internal/monitor/tuner"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/shape"
	"github.com/enrichd/enrichd/enrich/internal/sink"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
)

// stages are the part of a pipeline between its input and its output, the same in a run and in a preview.
type stages struct {
	tuner   *tuner.Tuner // that gave them their first settings
	decode  *decode.Stage
	join    *streamjoin.Stage // nil with a single stream
	chain   []link            // one for each of the plan's steps: the shapes and the lookups
	shapes  []*shape.Stage
	lookups []*lookup.Stage
	encode  *sink.Encoder

	steps   chan *streamjoin.Step // into the join
	batches chan *flow.Batch      // into the first stage after it
}

// A link is a stage that takes batches and gives batches.
type link interface {
	Run(ctx context.Context, in <-chan *flow.Batch, out chan<- *flow.Batch) error
}

func (p *Pipeline) newStages(bound *plan.Plan, sys plan.Systems, formats []sink.RowFormat, preview bool) *stages {
	s := &stages{
		tuner:   p.console.NewTuner(bound, sys),
		decode:  decode.New(bound.Streams, p.clock, p.console.Warn),
		encode:  sink.NewEncoder(bound, formats),
		batches: make(chan *flow.Batch, flow.QueueLength),
	}
	if bound.Join != nil {
		s.join = streamjoin.NewStage(bound.Join, bound.Budget, p.console.JoinSettings(s.tuner), p.clock)
		s.steps = make(chan *streamjoin.Step, flow.QueueLength)
	}
	settings := s.tuner.Settings()
	for _, step := range bound.Steps {
		l, isLookup := step.(*plan.Lookup)
		if !isLookup {
			stage := shape.New(step, bound.Budget, p.console.Warn)
			s.shapes = append(s.shapes, stage)
			s.chain = append(s.chain, stage)
			continue
		}
		stage := lookup.New(l, lookup.Options{
			Budget:   bound.Budget,
			Linger:   bound.Linger(),
			Settings: settings[len(s.lookups)],
			Clock:    p.clock,
			NoWait:   preview,

			RecordBytes: bound.RecordBytes(),
		})
		s.lookups = append(s.lookups, stage)
		s.chain = append(s.chain, stage)
	}
	return s
}

// start runs the stages in g. After closeInput each ends in turn, once it has passed everything on, and then
// finished is called.
func (s *stages) start(
	ctx context.Context,
	g *errgroup.Group,
	emit func(context.Context, *sink.Chunk) error,
	finished func(),
) {
	if s.join != nil {
		g.Go(func() error { return s.join.Run(ctx, s.steps, s.batches) })
	}
	last := s.batches
	for _, stage := range s.chain {
		in := last
		out := make(chan *flow.Batch, flow.QueueLength)
		g.Go(func() error { return stage.Run(ctx, in, out) })
		last = out
	}
	g.Go(func() error {
		defer finished()
		return s.encode.Run(ctx, last, emit)
	})
}

// closeInput says that nothing more will be sent.
func (s *stages) closeInput() {
	if s.join != nil {
		close(s.steps) // and the join closes batches
	} else {
		close(s.batches)
	}
}
