package enrich

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// A waiter looks after the records in enrichd.waiting that belong to this instance's tasks. In each round it pages
// through the keys that they wait for and probes those in bulk. Only records whose key now has other rows, or whose
// time is up, are read and sent through the pipeline again. So waiting costs neither memory nor a query for each.
type waiter struct {
	source  *source
	lookups []*lookupStage
	outage  *backoff.Outage
	wake    chan struct{}
	inputs  chan *input // to the source, which decodes them

	count   atomic.Int64            // of the records that wait, as of the last round
	covered atomic.Pointer[[]*task] // the tasks of the last whole round
}

// roundEvery leaves a round 3 s before a record would go more than 5 s without a look.
const roundEvery = 2 * time.Second

var errTaskEnded = errors.New("a task has ended")

func (w *waiter) run(ctx context.Context) {
	for tick := time.Tick(roundEvery); ; {
		select {
		case <-tick:
		case <-w.wake:
		case <-ctx.Done():
			return
		}
		tasks := w.source.shown.Load()
		if tasks == nil {
			continue
		}
		switch err := w.round(ctx, *tasks); {
		case err == nil:
			w.outage.Over()
			if w.covered.Swap(tasks) != tasks {
				signal(w.source.commits)
			}
		case ctx.Err() == nil && !errors.Is(err, errTaskEnded):
			w.outage.Failed(err)
		}
	}
}

// bounded gives a query a time limit, so that a stalled connection costs one round.
func bounded[T any](ctx context.Context, query func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return query(ctx)
}

func (w *waiter) round(ctx context.Context, tasks []*task) error {
	base := w.source.plan.streams[0].Topic.Value
	owners := map[int32]*task{}
	for _, t := range tasks {
		for _, p := range t.partitions {
			if p.Topic == base {
				owners[p.Index] = t
			}
		}
	}
	view, err := bounded(ctx, func(ctx context.Context) (*store.WaitingView, error) {
		return w.source.sys.warehouse.Waiting(ctx, base, slices.AppendSeq([]int32{}, maps.Keys(owners)))
	})
	if err != nil {
		return err
	}
	var count int64
	if view != nil {
		now := time.Now()
		err = w.sendAll(ctx, owners, func(ctx context.Context) ([]store.WaitingRecord, error) {
			return view.Due(ctx, now, w.source.budget.batch)
		})
		for _, l := range w.lookups {
			if l.Wait > 0 && err == nil {
				var n int64
				n, err = w.recheck(ctx, view, owners, l)
				count += n
			}
		}
	}
	if err == nil {
		w.count.Store(count)
	}
	return err
}

// recheck probes for the keys that records wait for in one lookup, and returns how many go on waiting.
func (w *waiter) recheck(ctx context.Context, view *store.WaitingView, owners map[int32]*task, l *lookupStage) (waiting int64, err error) {
	const pageKeys = 5000
	var changed []store.WaitingKey
	join := hybridjoin.New(l.table.Master(), func(k store.WaitingKey, rows hybridjoin.Rows) {
		if rows.Err() != nil || hashRows(rows) != k.RowsSeen {
			changed = append(changed, k)
		} else {
			waiting += k.Records
		}
	}, hybridjoin.Settings{ProbeRows: pageKeys}, hybridjoin.Options{MaxRows: maxMasterRows, BufferBytes: w.source.budget.probe, Retry: l.table.Retry})
	defer join.Close()
	for after := (*store.WaitingKey)(nil); ; {
		keys, err := bounded(ctx, func(ctx context.Context) ([]store.WaitingKey, error) {
			return view.Keys(ctx, l.waitName, after, pageKeys)
		})
		if len(keys) == 0 {
			return waiting, err
		}
		after = &keys[len(keys)-1]
		changed = nil
		join.Add(func(yield func(string, store.WaitingKey) bool) {
			for i := 0; i < len(keys) && yield(string(keys[i].Key), keys[i]); {
				i++
			}
		})
		for more := true; more && err == nil; {
			more, err = join.Wait(ctx, true)
		}
		if errors.Is(err, pg.ErrChanged) { // the lookup itself meets that with these records, and has the run start again
			changed = keys
			err = nil
		}
		if err == nil && changed != nil {
			err = w.sendAll(ctx, owners, func(ctx context.Context) ([]store.WaitingRecord, error) {
				return view.For(ctx, l.waitName, changed, w.source.budget.batch)
			})
		}
		if err != nil {
			return 0, err
		}
	}
}

// sendAll runs page after page through the pipeline. Each is committed, and so deleted, before the next is read.
func (w *waiter) sendAll(ctx context.Context, owners map[int32]*task, page func(context.Context) ([]store.WaitingRecord, error)) error {
	for {
		records, err := bounded(ctx, page)
		if len(records) == 0 {
			return err
		}
		slices.SortFunc(records, func(a, b store.WaitingRecord) int { return cmp.Compare(a.ID, b.ID) })
		w.forgetMisses(records)
		byTask := map[*task]*storedInput{}
		for _, r := range records {
			t := owners[r.Partition]
			if byTask[t] == nil {
				byTask[t] = &storedInput{done: make(chan struct{})}
			}
			byTask[t].records = append(byTask[t].records, r)
			byTask[t].bytes += 400 + len(r.Key) + (1+len(r.Joined))*len(r.Value)
		}
		for t, stored := range byTask {
			if err := send(ctx, w.inputs, &input{lease: t.lease, count: len(stored.records), stored: stored, readAt: time.Now(), caughtUp: true}); err != nil {
				return err
			}
		}
		for t, stored := range byTask {
			select {
			case <-stored.done:
			case <-ctx.Done():
				return ctx.Err()
			}
			if t.lease.Ended() {
				err = errTaskEnded
			}
		}
		if err != nil {
			return err
		}
	}
}

// forgetMisses keeps the cache from giving the records the same answer again.
func (w *waiter) forgetMisses(records []store.WaitingRecord) {
	for _, l := range w.lookups {
		if slices.ContainsFunc(records, func(r store.WaitingRecord) bool { return r.Lookup == "" }) {
			l.join.Invalidate()
			continue
		}
		for _, r := range records {
			if r.Lookup == l.waitName {
				l.join.InvalidateKey(r.LookupKey)
			}
		}
	}
}
