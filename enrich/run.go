package enrich

import (
	"cmp"
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/enrichd/enrichd/internal/kafka/produce"
)

// A run is a plan at work. If a table changes under it, another takes its place.
type run struct {
	*stages
	pipeline *Pipeline
	sys      *systems
	ends     endOffsets // nil unless UntilEnd
	source   *source
	commit   *commitStage
	cluster  *cluster
	monitor  *monitor
}

func newRun(p *Pipeline, sys *systems, plan *plan, ends endOffsets) *run {
	r := &run{stages: newStages(p, sys, plan), pipeline: p, sys: sys, ends: ends}
	r.source = newSource(p, sys, plan, r.stages, ends)
	r.commit = &commitStage{
		db: sys.warehouse, table: plan.output.table, counters: &p.counters, linger: r.linger, source: r.source,
		capacity: r.budget.commit, room: semaphore.NewWeighted(int64(r.budget.commit)), queue: make(chan *chunk, 1024),
	}
	r.encode.emit = r.commit.add
	if plan.output.table != nil {
		r.encode.appendRow = plan.output.table.AppendRow
	} else {
		out := p.config.Output
		r.encode.appendRow = plan.output.appendMessage
		r.commit.topic = &topicOutput{producer: produce.New(sys.kafka, out.Topic.Value, out.Compression), pipeline: p.config.Name}
	}
	r.monitor, r.cluster = newMonitor(r), newCluster(r)
	return r
}

// stopGrace is how long a stop waits for what is in flight. What it leaves is read again at the next start.
const stopGrace = 15 * time.Second

var errStopTimeout = errors.New("stopped before all that was in flight could be committed; it will be read again")

// run stops reading when stop ends, and then lets the stages finish what they hold.
func (r *run) run(stop context.Context) error {
	defer r.source.close()
	if r.commit.topic != nil {
		defer r.commit.topic.producer.Close()
	}
	work, abandon := context.WithCancelCause(context.WithoutCancel(stop))
	defer abandon(nil)
	g, ctx := errgroup.WithContext(work)
	defer r.monitor.start(work)()
	defer r.follow(work)()

	inputs := make(chan *batch, 2)
	var sourceErr error
	g.Go(func() error {
		reading, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(stop, cancel)()
		// Whatever ends the reading, the records before it are committed.
		if err := r.source.run(reading, inputs); reading.Err() == nil {
			sourceErr = err
		}
		close(inputs)
		grace := time.AfterFunc(stopGrace, func() { abandon(errStopTimeout) })
		context.AfterFunc(work, func() { grace.Stop() })
		return nil
	})
	r.start(ctx, g, inputs, func() { close(r.commit.queue) })
	committing, committed := context.WithCancel(ctx)
	g.Go(func() error {
		defer committed()
		return r.commit.run(ctx)
	})
	if r.join != nil && r.join.plan.CoPartitioned {
		g.Go(func() error { return r.watchCoPartitioned(committing) })
	}

	err := g.Wait()
	if errors.Is(context.Cause(work), errStopTimeout) {
		r.pipeline.log.Warn(errStopTimeout.Error())
		err = nil
	}
	return cmp.Or(sourceErr, err)
}
