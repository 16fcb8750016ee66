package upkeep

import (
	"context"
	"log/slog"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// expireEvery is the longest time between two looks for old letters.
const expireEvery = 10 * time.Second

// An Expiry deletes dead letters that are older than dead_letters.keep. Without that key it does nothing.
type Expiry struct {
	file   *config.Pipeline
	store  *store.DB
	log    *slog.Logger
	outage *backoff.Outage
}

// NewExpiry returns one for one goroutine at a time.
func NewExpiry(file *config.Pipeline, db *store.DB, log *slog.Logger) *Expiry {
	return &Expiry{file: file, store: db, log: log, outage: backoff.NewOutage(log, "the deletion of old dead letters")}
}

// Run sweeps now and then, until ctx ends.
func (e *Expiry) Run(ctx context.Context, clock clockwork.Clock) {
	keep := e.file.DeadLetters.Keep
	if keep == 0 {
		return
	}
	ticker := clock.NewTicker(min(keep, expireEvery))
	defer ticker.Stop()
	for {
		e.Sweep(ctx)
		select {
		case <-ticker.Chan():
		case <-ctx.Done():
			return
		}
	}
}

// Sweep deletes all that is old by now. A failure is only logged: it harms no record, and the next sweep catches up.
func (e *Expiry) Sweep(ctx context.Context) {
	if e.file.DeadLetters.Keep == 0 {
		return
	}
	err := e.sweep(ctx)
	if err == nil {
		e.outage.Over()
	} else if ctx.Err() == nil {
		e.outage.Failed(err)
	}
}

func (e *Expiry) sweep(ctx context.Context) error {
	spared, err := e.neededByJoin(ctx)
	if err != nil {
		return err
	}
	deleted, err := e.store.ExpireLetters(ctx, e.file.DeadLetters.Keep, spared)
	if deleted > 0 {
		e.log.Info("deleted old dead letters", "deleted", deleted, "keep", e.file.DeadLetters.Keep)
	}
	if err != nil || !plan.HasUpsert(e.file) {
		return err
	}
	return e.store.ReleaseChanges(ctx)
}

// neededByJoin returns the spans in which a rebuild goes by the dead letters to keep refused records out.
func (e *Expiry) neededByJoin(ctx context.Context) (map[kafka.Partition]kafka.Span, error) {
	if len(e.file.Streams) == 1 {
		return nil, nil
	}
	states, err := e.store.JoinStates(ctx)
	if err != nil {
		return nil, err
	}
	spans := map[kafka.Partition]kafka.Span{}
	for _, state := range states {
		needs, err := streamjoin.Needs(e.file, state)
		if err != nil {
			return nil, err
		}
		for partition, need := range needs {
			spans[partition] = kafka.Span{Start: need.From, End: need.ListedFrom}
		}
	}
	return spans, nil
}
