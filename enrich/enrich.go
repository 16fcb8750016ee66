// Package enrich runs a pipeline: it reads Kafka, looks records up in master data, and loads the warehouse
// exactly once.
//
// Read a pipeline file with [config.Load], give it to [New], and call [Pipeline.Check], [Pipeline.Preview] or
// [Pipeline.Run].
//
// Records travel in batches through stages that all run at once:
//
//	source and decode → stream join → filter → unnest... → lookup... → encode → commit
//
// Each stage is a package under internal, and this one only wires them together. docs/architecture.md follows a record
// through them.
package enrich

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/monitor"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/sink"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Options say how a pipeline is run. The zero value runs it until it is stopped, and logs to slog's default.
type Options struct {
	Log *slog.Logger
	// UntilEnd makes Run return once all records that the topics held at its start are committed.
	UntilEnd bool
	// Listening, if set, is told the address of the HTTP server when there is one.
	Listening func(addr string)
	// Pprof adds Go's profiler to the HTTP server, under /debug/pprof.
	Pprof bool
}

// A Pipeline is a pipeline file that can be run, once.
type Pipeline struct {
	config  *config.Pipeline
	options Options
	log     *slog.Logger
	clock   clockwork.Clock // of all time that decides what the stages do
	console *monitor.Console
	ran     atomic.Bool
}

// New returns a pipeline that has not yet connected to anything. c must come from [config.Load] or [config.Parse].
func New(c *config.Pipeline, options Options) *Pipeline {
	c = cmp.Or(c, &config.Pipeline{})
	log := cmp.Or(options.Log, slog.Default())
	return &Pipeline{
		config:  c,
		options: options,
		log:     log,
		clock:   clockwork.NewRealClock(),
		console: monitor.NewConsole(c, log),
	}
}

// checkOrigin refuses a configuration that lacks what reading a file always gives: positions and defaults.
func (p *Pipeline) checkOrigin() error {
	c := p.config
	hasPositions := len(c.Streams) > 0 && c.Streams[0].Name.Pos.Line > 0
	hasDefaults := c.Memory > 0 && c.Latency > 0 && c.Postgres.MaxConnections > 0
	if !hasPositions || !hasDefaults {
		return errors.New("the config.Pipeline is not as config.Load or config.Parse returns it; it cannot be built by hand")
	}
	return nil
}

// Run checks the pipeline against the live systems and runs it, waiting out their outages. When ctx ends it
// commits what is in flight and returns nil. A mistake in the pipeline gives config.Faults.
// Too many dead letters pause it, or with UntilEnd give an error.
// A second call returns an error, however the first has ended: to run again, call [New] again.
func (p *Pipeline) Run(ctx context.Context) error {
	if err := p.checkOrigin(); err != nil {
		return err
	}
	if p.ran.Swap(true) {
		return errors.New("this Pipeline has been run already; make another with enrich.New")
	}
	sys, err := p.connect(needs{kafka: true, warehouse: true})
	if err != nil {
		return err
	}
	defer disconnect(sys)
	server, err := p.listen()
	if err != nil {
		return err
	}
	defer server.close()

	// If a table changes under a run, another takes its place, with a new plan and the same ends.
	// So it does after too many dead letters: that drops what was in flight and all cached misses, so that a resume
	// works on the records afresh.
	var ends source.Ends
	for {
		prepared, err := p.prepare(ctx, sys, server.open)
		if err == nil {
			err = p.recallFloods(ctx, prepared.plan, sys)
		}
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		if p.options.UntilEnd && ends == nil {
			ends = prepared.ends
		}
		err = p.newRun(prepared.plan, sys, ends).run(ctx, server.open)
		flood, flooded := errors.AsType[*sink.FloodError](err)
		switch {
		case flooded && p.options.UntilEnd:
			return fmt.Errorf("%w. Fix the cause and run again, or remove pause_at to let the dead letters through", flood)
		case flooded:
			p.console.PauseForFlood(flood)
		case errors.Is(err, pg.ErrChanged):
			p.log.Warn("starting again from the checkpoints", "reason", err)
		case err == nil && ctx.Err() == nil: // it has reached the ends, perhaps sooner than its sweep
			p.newExpiry(sys).Sweep(ctx)
			return nil
		default:
			return err
		}
		if ctx.Err() != nil {
			return nil
		}
	}
}

// recallFloods tells the guard of `pause_at` how earlier processes ended.
func (p *Pipeline) recallFloods(ctx context.Context, bound *plan.Plan, sys plan.Systems) error {
	resultsOf := ""
	if bound.Join != nil {
		resultsOf = bound.Streams[0].Topic.Value
	}
	return p.console.Floods.Recall(ctx, sys.Store, resultsOf)
}

// Progress is how far a pipeline has come since it started.
type Progress struct {
	Records     int64 // whose results are committed
	Rows        int64
	DeadLetters int64
	Lag         int64 // offsets still to commit in this instance's partitions
	Ready       bool  // connected and consuming
}

// Progress may be called from any goroutine.
func (p *Pipeline) Progress() Progress {
	s := p.console.Status()
	progress := Progress{Records: s.Records, Rows: s.Rows, Lag: s.Lag, Ready: s.Ready}
	for _, n := range s.DeadLetters {
		progress.DeadLetters += n
	}
	return progress
}
