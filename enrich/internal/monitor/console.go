// Package monitor watches and steers a running pipeline. It knows the stages only by their Stats and their few
// controls, and no stage knows it.
//
// A [Console] lasts as long as the pipeline, and is what the HTTP server sees. A [Monitor] lasts for one run: once a
// second it samples the stages, works out rates, and lets the tuner learn. It also reports to the other instances.
package monitor

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/sink"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// A Console holds all that outlasts a run. Any goroutine may use it.
type Console struct {
	// These are handed to the stages of each run.
	Counters *sink.Counters
	Floods   *sink.FloodGuard
	Paused   *source.Pause
	// Starting tracks what keeps the next run from starting.
	Starting *backoff.Outage

	file     *config.Pipeline
	log      *slog.Logger
	started  time.Time
	warnings warnings
	history  history
	pins     *pins
	current  atomic.Pointer[Monitor] // nil while starting
	latest   atomic.Pointer[Monitor] // the last that was not nil

	pausedFor atomic.Pointer[string] // why the pipeline has paused by itself, or nil
}

// NewConsole returns the console of a pipeline that has not started.
func NewConsole(file *config.Pipeline, log *slog.Logger) *Console {
	return &Console{
		Counters: &sink.Counters{},
		Floods:   sink.NewFloodGuard(file.DeadLetters.PauseAt),
		Paused:   source.NewPause(),
		Starting: backoff.NewOutage(log, "a system that the pipeline needs"),
		file:     file,
		log:      log,
		started:  time.Now(),
		warnings: warnings{log: log, byOrigin: map[string][]string{}},
		pins:     newPins(file),
	}
}

// Attach makes a run the one that the console shows and steers. Nil says that there is none.
func (c *Console) Attach(m *Monitor) {
	c.current.Store(m)
	if m != nil {
		c.latest.Store(m)
	}
}

// Warn is a flow.Warn.
func (c *Console) Warn(origin string, warnings []string) { c.warnings.set(origin, warnings) }

// History returns a point for each second of the last ten minutes.
func (c *Console) History() []status.Point { return c.history.all() }

// DeadLetters returns a page of dead letters.
func (c *Console) DeadLetters(ctx context.Context, query status.DeadLetterQuery) ([]status.DeadLetter, error) {
	m := c.current.Load()
	if m == nil {
		return nil, status.ErrNotRunning
	}
	return m.sys.Store.DeadLetters(ctx, query)
}

// replayFor leaves a replay's last step most of the time that a request has.
const replayFor = 4 * time.Second

// Replay has dead letters run through the pipeline again.
func (c *Console) Replay(ctx context.Context, query status.ReplayQuery) (status.Replayed, error) {
	m := c.current.Load()
	if m == nil {
		return status.Replayed{}, status.ErrNotRunning
	}
	joined := len(c.file.Streams) > 1
	replayed, err := m.sys.Store.Replay(ctx, m.plan.Streams[0].Reads, joined, query, time.Now().Add(replayFor))
	if err == nil || replayed.Replayed > 0 {
		finished := err == nil && replayed.Next == nil
		c.log.Info("replaying dead letters",
			"replayed", replayed.Replayed, "skipped", replayed.Skipped, "finished", finished)
		m.stages.Source.LookAtWaiting()
	}
	if replayed.Replayed > 0 && !joined && c.file.Streams[0].Dedupe != nil {
		c.log.Warn("dedupe does not judge replayed records, so repeats among them or of loaded records are loaded")
	}
	return replayed, err
}
