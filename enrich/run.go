package enrich

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/enrich/internal/check"
	"github.com/enrichd/enrichd/enrich/internal/lookup"
	"github.com/enrichd/enrichd/enrich/internal/monitor"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/sink"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/enrich/internal/upkeep"
)

// A run is a plan at work: the stages, between a source and a commit.
type run struct {
	pipeline *Pipeline
	plan     *plan.Plan
	sys      plan.Systems
	source   *source.Source
	stages   *stages
	commit   *sink.Committer
	output   sink.Output
	monitor  *monitor.Monitor
}

// newRun joins the consumer group, so the run must then be run. ends is nil unless the run stops at them.
func (p *Pipeline) newRun(bound *plan.Plan, sys plan.Systems, ends source.Ends) *run {
	r := &run{pipeline: p, plan: bound, sys: sys, output: sink.Open(bound, sys)}
	r.stages = p.newStages(bound, sys, r.output.Formats(), false)
	holder, _ := r.output.(source.Holder)
	r.source = source.New(source.Options{
		Plan:    bound,
		Systems: sys,
		Decoder: r.stages.decode,
		Ends:    ends,
		Holder:  holder,
		Pause:   p.console.Paused,
		Clock:   p.clock,
		Log:     p.log,
		Batches: r.stages.batches,
		Steps:   r.stages.steps,
	})
	r.commit = sink.NewCommitter(sink.CommitOptions{
		Output:   r.output,
		Owner:    r.source,
		Counters: p.console.Counters,
		Capacity: bound.Budget.Commit,
		Linger:   bound.Linger(),
		Clock:    p.clock,
	})
	watched := monitor.Stages{
		Source:  r.source,
		Decode:  r.stages.decode,
		Join:    r.stages.join,
		Shapes:  r.stages.shapes,
		Lookups: r.stages.lookups,
		Encode:  r.stages.encode,
		Commit:  r.commit,
	}
	r.monitor = p.console.NewMonitor(bound, sys, watched, r.stages.tuner, p.clock)
	return r
}

// stopGrace is how long a stop waits for what is in flight. What it leaves is read again at the next start.
const stopGrace = 15 * time.Second

var errStopTimeout = errors.New("stopped before all that was in flight could be committed; it will be read again")

// run reads until stop ends, and then lets the stages finish what they hold.
// It calls started once the console shows it.
func (r *run) run(stop context.Context, started func()) error {
	console := r.pipeline.console
	console.Attach(r.monitor)
	defer console.Attach(nil)
	started()
	defer r.source.Close()
	defer r.output.Close()

	// work outlasts stop, by stopGrace at most.
	work, abandon := context.WithCancelCause(context.WithoutCancel(stop))
	var background sync.WaitGroup
	defer background.Wait()
	defer abandon(nil)
	background.Go(func() { r.monitor.Run(work) })
	background.Go(func() { r.pipeline.newExpiry(r.sys).Run(work, r.pipeline.clock) })
	background.Go(func() { lookup.Follow(work, r.sys.Master, r.stages.lookups, console.Warn) })

	g, ctx := errgroup.WithContext(work)
	r.stages.start(ctx, g, r.commit.Add, r.commit.Finish)
	committing, committed := context.WithCancel(ctx)
	g.Go(func() error {
		defer committed()
		return r.commit.Run(ctx)
	})
	if r.plan.Join != nil && r.plan.Join.CoPartitioned || plan.HasDedupe(r.plan.Config) {
		g.Go(func() error {
			return check.WatchPlacement(committing, r.plan, r.sys, r.pipeline.clock, r.isChosen, console.Warn)
		})
	}

	// An error of the source does not end the other stages, so the records before it are committed.
	readErr := r.read(ctx, stop)
	r.stages.closeInput()
	grace := r.pipeline.clock.AfterFunc(stopGrace, func() { abandon(errStopTimeout) })
	defer grace.Stop()
	err := g.Wait()
	if errors.Is(context.Cause(work), errStopTimeout) {
		r.pipeline.log.Warn(errStopTimeout.Error())
		err = nil
	}
	return cmp.Or(readErr, err)
}

// read runs the source until it is done or either context ends. The latter is no error of its own.
func (r *run) read(ctx, stop context.Context) error {
	reading, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(stop, cancel)()
	err := r.source.Run(reading)
	if reading.Err() == nil {
		return err
	}
	return nil
}

func (p *Pipeline) newExpiry(sys plan.Systems) *upkeep.Expiry {
	return upkeep.NewExpiry(p.config, sys.Store, p.log)
}

// isChosen picks one instance for a job that only one needs to do.
func (r *run) isChosen() bool {
	if r.plan.Pattern() != nil { // the topic of task 0 may be gone
		return r.source.Leads()
	}
	return slices.Contains(r.source.Stats().Tasks, 0)
}
