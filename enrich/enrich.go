// Package enrich runs a pipeline: it reads Kafka, looks records up in master data, and loads the warehouse exactly once.
//
// Read a pipeline file with [config.Load], give it to [New], and call [Pipeline.Check], [Pipeline.Preview] or [Pipeline.Run].
//
// Records travel in batches through stages that all run at once, each on one goroutine:
//
//	source and decode → join → lookup... → encode → commit
//
// A batch belongs to one task and to one stage at a time. No stage reorders batches, so the checkpoint
// of a partition is simply where its last committed batch ended (for a stream join, see joinstate.go).
// Every stage holds a bounded number of bytes and takes no more while it is full, which in the end stops the fetching.
package enrich

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/backoff"
	"github.com/enrichd/enrichd/multijoin"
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
	config   *config.Pipeline
	options  Options
	log      *slog.Logger
	counters counters
	warnings warnings
	history  history
	pins     pins
	pause    pause
	started  time.Time
	ran      atomic.Bool
	current  atomic.Pointer[run] // nil while starting
	starting *backoff.Outage     // what keeps it from starting
}

// New returns a pipeline that has not yet connected to anything. c must come from [config.Load] or [config.Parse].
func New(c *config.Pipeline, options Options) *Pipeline {
	c = cmp.Or(c, &config.Pipeline{})
	p := &Pipeline{config: c, options: options, log: options.Log, started: time.Now(), pause: pause{changed: make(chan struct{}, 1)}}
	if p.log == nil {
		p.log = slog.Default()
	}
	p.warnings.log, p.starting = p.log, backoff.NewOutage(p.log, "a system that the pipeline needs")
	p.pins.all = configuredPins(c)
	p.pins.joins = multijoin.Settings{Policy: multijoin.Policy(c.Joins.FlushPolicy), FlushAt: c.Joins.FlushAt, FlushSize: c.Joins.FlushSize}
	return p
}

// checkOrigin refuses a configuration that lacks what reading a file always gives: positions and defaults.
func (p *Pipeline) checkOrigin() error {
	if c := p.config; len(c.Streams) == 0 || c.Streams[0].Name.Pos.Line == 0 || c.Memory <= 0 || c.Latency <= 0 || c.Postgres.MaxConnections <= 0 {
		return errors.New("the config.Pipeline is not as config.Load or config.Parse returns it; it cannot be built by hand")
	}
	return nil
}

// Run checks the pipeline against the live systems and runs it, waiting out their outages. When ctx ends it
// commits what is in flight and returns nil. A mistake in the pipeline gives config.Faults.
// A second call returns an error, however the first has ended: to run again, call [New] again.
func (p *Pipeline) Run(ctx context.Context) error {
	if err := p.checkOrigin(); err != nil {
		return err
	}
	if p.ran.Swap(true) {
		return errors.New("this Pipeline has been run already; make another with enrich.New")
	}
	sys, err := connect(p.config, p.log, true, true)
	if err != nil {
		return err
	}
	defer sys.close()
	server, err := p.listen()
	if err != nil {
		return err
	}
	defer server.close()

	var ends endOffsets
	for {
		var r *run
		if r, err = p.start(ctx, sys, ends, server.open); err == nil {
			ends = r.ends
			p.current.Store(r)
			server.open()
			err = r.run(ctx)
			p.current.Store(nil)
		}
		switch {
		case ctx.Err() != nil && (r == nil || errors.Is(err, pg.ErrChanged)):
			return nil
		case !errors.Is(err, pg.ErrChanged):
			return err
		}
		p.log.Warn("starting again from the checkpoints", "reason", err)
	}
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
	s := p.status()
	progress := Progress{Records: s.Records, Rows: s.Rows, Lag: s.Lag, Ready: s.Ready}
	for _, n := range s.DeadLetters {
		progress.DeadLetters += n
	}
	return progress
}
