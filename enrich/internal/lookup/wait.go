package lookup

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A lookup with `wait` sets a record without a master row aside in enrichd.waiting, with its key. The source's waiter
// has a Rechecker probe for those keys, and sends a record through the pipeline again when its key has got other
// rows, or when it is due.

// RecheckEvery is how often the waiter looks. It leaves a round 3 s before a record would go 5 s without a look.
const RecheckEvery = 2 * time.Second

// longestStoredKey is the most bytes that the index of enrichd.waiting takes.
const longestStoredKey = 2000

// waitFor returns what a row without a master row waits for, or nil if it is not to wait, or not any longer.
// rows are those of its key that `as_of` has not taken.
func (s *Stage) waitFor(p *pending, row int, rows hybridjoin.Rows) *deadletter.Wait {
	if s.plan.Wait <= 0 || s.options.NoWait {
		return nil
	}
	now := s.options.Clock.Now()
	since := now
	if stored, ok := p.Origin.(*flow.Stored); ok {
		since = cmp.Or(stored.Records[p.RecordOf[row]].Since, now)
	}
	due := since.Add(s.plan.Wait)
	possible, _ := s.keys.compute(p.Row(row))
	if !possible || !now.Before(due) {
		return nil
	}
	wait := &deadletter.Wait{RowsSeen: hashRows(rows), Since: since, Due: due}
	if len(s.keys.key) > longestStoredKey { // no Rechecker can watch it, so it is run again in every round
		wait.Due = now
		return wait
	}
	wait.Lookup = s.plan.WaitName
	wait.Key = string(s.keys.key)
	// An earlier lookup may come to give the record another key, which only a run through the pipeline shows.
	// That writes the record again, so it is done less often as the record ages.
	again := now.Add(max(RecheckEvery, now.Sub(since)/4))
	if s.plan.Scope.ReadsLookups() && again.Before(due) {
		wait.Due = again
	}
	return wait
}

// refreshKeys keeps H_R from giving stored records the same answer again: it invalidates their keys, and no others.
// A record that names no lookup may have missed in any: a replayed dead letter, or one whose key was too long.
func (s *Stage) refreshKeys(b *flow.Batch, stored *flow.Stored) {
	for row := range b.Rows() {
		waitedFor := stored.Records[b.RecordOf[row]].Lookup
		mayHaveMissed := waitedFor == "" || waitedFor == s.plan.WaitName
		if !mayHaveMissed || b.Tag(row) != s.tag {
			continue
		}
		if possible, _ := s.keys.compute(b.Row(row)); possible {
			s.join.InvalidateKey(string(s.keys.key))
		}
	}
}

// hashRows is 0 for no rows, never negative, and does not depend on their order.
// It is stored, so it must be the same in every release.
func hashRows(rows hybridjoin.Rows) (hash int64) {
	for !rows.Empty() {
		var row string
		row, rows = rows.Next()
		hash = (hash + int64(xxhash.Sum64String(row)>>2) + 1) & math.MaxInt64
	}
	return hash
}

// RecheckKeys is how many keys a Rechecker asks for in one probe.
const RecheckKeys = 5000

// A Rechecker probes in bulk for the keys that records wait for. It has a join of its own, without a cache.
// One goroutine uses it.
type Rechecker struct {
	join      *hybridjoin.Join[store.WaitingKey]
	changed   []store.WaitingKey
	unchanged int64
}

// NewRechecker returns a Rechecker that must be closed.
func NewRechecker(l *plan.Lookup, budget plan.Budget) *Rechecker {
	r := &Rechecker{}
	settings := hybridjoin.Settings{ProbeRows: RecheckKeys}
	r.join = hybridjoin.New(l.Master.Master(), r.compare, settings, probeOptions(l, budget))
	return r
}

// Close ends the probes in flight.
func (r *Rechecker) Close() { r.join.Close() }

func (r *Rechecker) compare(key store.WaitingKey, rows hybridjoin.Rows) {
	if rows.Err() != nil || hashRows(rows) != key.RowsSeen {
		r.changed = append(r.changed, key)
	} else {
		r.unchanged += key.Records
	}
}

// Recheck returns the keys whose rows are no longer those that their records saw, and how many records go on waiting.
func (r *Rechecker) Recheck(
	ctx context.Context,
	keys []store.WaitingKey,
) (changed []store.WaitingKey, stillWaiting int64, err error) {
	r.changed = nil
	r.unchanged = 0
	r.join.Add(func(yield func(string, store.WaitingKey) bool) {
		for _, key := range keys {
			if !yield(string(key.Key), key) {
				return
			}
		}
	})
	for more := true; more && err == nil; {
		more, err = r.join.Wait(ctx, true)
	}
	if errors.Is(err, pg.ErrChanged) {
		// The stage will meet the same error with these records, and it has the run start again.
		return keys, r.unchanged, nil
	}
	return r.changed, r.unchanged, err
}
