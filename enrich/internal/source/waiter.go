package source

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/lookup"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// A waiter looks after the records in enrichd.waiting that belong to this instance's tasks. In each round it pages
// through the keys that they wait for and probes those in bulk. Only records whose key now has other rows, or whose
// time is up, are read and sent through the pipeline again. So waiting costs neither memory nor a query for each.
type waiter struct {
	plan   *plan.Plan
	store  *store.DB
	clock  clockwork.Clock
	outage *backoff.Outage

	tasks      *atomic.Pointer[[]*task] // as the source has published them
	wake       flow.Signal              // starts a round early
	pages      chan *flow.Stored        // to the source, which has them decoded
	progressed flow.Signal              // to the source, after the first whole round for some tasks

	count atomic.Int64            // of the records that wait, as of the last round
	seen  atomic.Pointer[[]*task] // the tasks of the last whole round
}

func newWaiter(options Options, tasks *atomic.Pointer[[]*task], progressed flow.Signal) *waiter {
	return &waiter{
		plan:       options.Plan,
		store:      options.Systems.Store,
		clock:      options.Clock,
		outage:     backoff.NewOutage(options.Log, "the table of waiting records"),
		tasks:      tasks,
		wake:       flow.NewSignal(),
		pages:      make(chan *flow.Stored),
		progressed: progressed,
	}
}

// hasSeen reports whether a whole round has been made for these very tasks.
func (w *waiter) hasSeen(tasks *[]*task) bool { return tasks != nil && w.seen.Load() == tasks }

var errTaskEnded = errors.New("a task has ended")

func (w *waiter) run(ctx context.Context) {
	ticker := w.clock.NewTicker(lookup.RecheckEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.Chan():
		case <-w.wake:
		case <-ctx.Done():
			return
		}
		tasks := w.tasks.Load()
		if tasks == nil {
			continue
		}
		err := w.round(ctx, *tasks)
		switch {
		case err == nil:
			w.outage.Over()
			if w.seen.Swap(tasks) != tasks {
				w.progressed.Raise()
			}
		case ctx.Err() == nil && !errors.Is(err, errTaskEnded):
			w.outage.Failed(err)
		}
	}
}

// queryTimeout makes a stalled connection cost one round.
const queryTimeout = time.Minute

func bounded[T any](ctx context.Context, query func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return query(ctx)
}

// A round is one look at the records that were waiting when it began.
type round struct {
	*waiter
	view   *store.WaitingView
	leases map[kafka.Partition]*store.Lease // of the base stream, to which a record or a result belongs
}

func (w *waiter) round(ctx context.Context, tasks []*task) (err error) {
	base := w.plan.Streams[0]
	r := round{waiter: w, leases: map[kafka.Partition]*store.Lease{}}
	for _, t := range tasks {
		for _, partition := range t.partitions {
			if base.Reads(partition.Topic) {
				r.leases[partition] = t.lease
			}
		}
	}
	r.view, err = bounded(ctx, r.newView)
	var count int64
	if err == nil && r.view != nil {
		count, err = r.run(ctx)
	}
	if err != nil {
		return err
	}
	w.count.Store(count)
	if len(w.plan.Upserts()) == 0 {
		return nil
	}
	// This round may have replayed the last dead letter.
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return w.store.PruneChanges(ctx)
}

func (r *round) newView(ctx context.Context) (*store.WaitingView, error) {
	if r.plan.Pattern() != nil {
		return r.store.WaitingIn(ctx, slices.Collect(maps.Keys(r.leases)))
	}
	indexes := []int32{} // never nil, which would be SQL's null
	for partition := range r.leases {
		indexes = append(indexes, partition.Index)
	}
	return r.store.Waiting(ctx, r.plan.Streams[0].Topic.Value, indexes)
}

// run returns how many records go on waiting.
func (r *round) run(ctx context.Context) (count int64, err error) {
	now := r.clock.Now()
	err = r.sendAll(ctx, func(ctx context.Context) ([]store.WaitingRecord, error) {
		return r.view.Due(ctx, now, r.plan.Budget.Batch)
	})
	if err != nil {
		return 0, err
	}
	for _, l := range r.plan.Lookups {
		if l.Wait <= 0 {
			continue
		}
		n, err := r.recheck(ctx, l)
		if err != nil {
			return 0, err
		}
		count += n
	}
	return count, nil
}

// recheck sends the records whose key has got other rows in one lookup, and returns how many go on waiting.
func (r *round) recheck(ctx context.Context, l *plan.Lookup) (count int64, err error) {
	rechecker := lookup.NewRechecker(l, r.plan.Budget)
	defer rechecker.Close()
	var after *store.WaitingKey
	for {
		keys, err := bounded(ctx, func(ctx context.Context) ([]store.WaitingKey, error) {
			return r.view.Keys(ctx, l.WaitName, after, lookup.RecheckKeys)
		})
		if len(keys) == 0 {
			return count, err
		}
		after = &keys[len(keys)-1]
		changed, stillWaiting, err := rechecker.Recheck(ctx, keys)
		if err == nil && changed != nil {
			err = r.sendAll(ctx, func(ctx context.Context) ([]store.WaitingRecord, error) {
				return r.view.For(ctx, l.WaitName, changed, r.plan.Budget.Batch)
			})
		}
		if err != nil {
			return 0, err
		}
		count += stillWaiting
	}
}

// sendAll runs page after page through the pipeline. Each is committed, and so deleted, before the next is read.
func (r *round) sendAll(ctx context.Context, readPage func(context.Context) ([]store.WaitingRecord, error)) error {
	for {
		records, err := bounded(ctx, readPage)
		if len(records) == 0 {
			return err
		}
		if err := r.sendPage(ctx, records); err != nil {
			return err
		}
	}
}

// sendPage returns once the records are committed.
func (r *round) sendPage(ctx context.Context, records []store.WaitingRecord) error {
	slices.SortFunc(records, func(a, b store.WaitingRecord) int { return cmp.Compare(a.ID, b.ID) })
	byLease := map[*store.Lease][]store.WaitingRecord{}
	for _, record := range records {
		lease := r.leases[kafka.Partition{Topic: record.Topic, Index: record.Partition}]
		byLease[lease] = append(byLease[lease], record)
	}
	var sent []*flow.Stored
	for lease, records := range byLease {
		stored := flow.NewStored(lease, records)
		if err := flow.Send(ctx, r.pages, stored); err != nil {
			return err
		}
		sent = append(sent, stored)
	}
	var err error
	for _, stored := range sent {
		select {
		case <-stored.Released():
		case <-ctx.Done():
			return ctx.Err()
		}
		if stored.Lease.Ended() { // its records are still there, and would be read again and again
			err = errTaskEnded
		}
	}
	return err
}
