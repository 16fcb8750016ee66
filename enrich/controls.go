package enrich

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/percent"
	"github.com/enrichd/enrichd/multijoin"
)

// controls are the pipeline as the HTTP server sees it.
type controls struct{ p *Pipeline }

func (c controls) Status() status.Status { return c.p.status() }

func (c controls) History() []status.Point { return c.p.history.all() }

func (c controls) Pause(paused bool) {
	if c.p.pause.on.Swap(paused) != paused {
		c.p.log.Info(map[bool]string{true: "paused", false: "resumed"}[paused])
		signal(c.p.pause.changed)
	}
}

func (c controls) DeadLetters(ctx context.Context, query status.DeadLetterQuery) ([]status.DeadLetter, error) {
	r := c.p.current.Load()
	if r == nil {
		return nil, status.ErrNotRunning
	}
	return r.sys.warehouse.DeadLetters(ctx, query)
}

// replayFor leaves a replay's last step most of the time that a request has.
const replayFor = 4 * time.Second

func (c controls) Replay(ctx context.Context, query status.ReplayQuery) (status.Replayed, error) {
	r := c.p.current.Load()
	if r == nil {
		return status.Replayed{}, status.ErrNotRunning
	}
	streams := c.p.config.Streams
	replayed, err := r.sys.warehouse.Replay(ctx, streams[0].Topic.Value, len(streams) > 1, query, time.Now().Add(replayFor))
	if err == nil || replayed.Replayed > 0 {
		c.p.log.Info("replaying dead letters", "replayed", replayed.Replayed, "skipped", replayed.Skipped, "finished", err == nil && replayed.Next == nil)
		signal(r.source.waiter.wake)
	}
	return replayed, err
}

func (c controls) TuneJoins(edits status.JoinEdits) (status.JoinTuning, error) {
	r := c.p.current.Load()
	switch {
	case len(c.p.config.Streams) == 1:
		return status.JoinTuning{}, fmt.Errorf("a stream join: %w", status.ErrNotFound)
	case r == nil:
		return status.JoinTuning{}, status.ErrNotRunning
	case edits != status.JoinEdits{}:
		r.join.tune(func(s *multijoin.Settings) {
			s.Policy = cmp.Or(multijoin.Policy(edits.FlushPolicy), s.Policy)
			s.FlushAt, s.FlushSize = cmp.Or(edits.FlushAt, s.FlushAt), cmp.Or(edits.FlushSize, s.FlushSize)
			c.p.pins.setJoins(*s)
			c.p.log.Info("tuning the stream joins", "flush_policy", s.Policy, "flush_at", percent.Format(s.FlushAt), "flush_size", percent.Format(s.FlushSize))
		})
	}
	return r.join.status().JoinTuning, nil
}
