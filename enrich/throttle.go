package enrich

import (
	"context"
	"runtime"
	"sync/atomic"
)

// A throttle bounds in bytes what one stage has passed on and is not yet committed. The queues between the stages
// count batches, which is enough for those of the budgeted size. But a record is never parted, so a batch may be
// far larger, and the throttle counts that excess.
//
// It cannot deadlock: the stage waits only for batches that it has already passed on, and no later stage needs more
// input to finish with a batch. A stream join keeps copies, and passes the batch itself on at once.
type throttle struct {
	usual, limit int
	excess       atomic.Int64
	released     chan struct{}
}

func newThrottle(b budget) *throttle {
	return &throttle{usual: 8 * b.batch, limit: b.commit, released: make(chan struct{}, 1)}
}

// send passes on a whole input, and returns once there is room to make the next. One goroutine calls it.
func (t *throttle) send(ctx context.Context, out chan<- *batch, b *batch) error {
	excess := b.size() - t.usual
	if excess > 0 {
		b.throttle = t
		b.excess = excess
		if t.excess.Add(int64(excess)) > int64(t.limit) {
			b.caughtUp = true // nothing will follow until it is committed
		}
	}
	err := send(ctx, out, b)
	for err == nil && t.excess.Load() > int64(t.limit) {
		select {
		case <-t.released:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if excess > 8*t.limit { // more than all of `memory`: unasked, the collector would start only once the next is made
		runtime.GC()
	}
	return err
}

// release tells those who wait for an input that all of it is committed, or given up with its lease.
func (in *input) release() {
	if in.stored != nil {
		close(in.stored.done)
	}
	if t := in.throttle; t != nil {
		t.excess.Add(-int64(in.excess))
		signal(t.released)
	}
}
