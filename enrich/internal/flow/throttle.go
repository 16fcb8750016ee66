package flow

import (
	"context"
	"runtime"
	"sync/atomic"

	"github.com/enrichd/enrichd/enrich/internal/plan"
)

// A Throttle bounds in bytes what one stage has passed on and is not yet committed. The queues between the stages
// count batches, which is enough for those of the budgeted size. But a record is never parted, so a batch may be
// far larger, and the throttle counts that excess.
//
// It cannot deadlock: the stage waits only for batches that it has already passed on, and no later stage needs more
// input to finish with a batch. A stream join keeps copies, and passes the batch itself on at once.
type Throttle struct {
	usual, limit int
	excess       atomic.Int64
	released     Signal
}

// NewThrottle returns a throttle for one goroutine to send through.
func NewThrottle(b plan.Budget) *Throttle {
	return &Throttle{usual: 8 * b.Batch, limit: b.Commit, released: NewSignal()}
}

// Send passes on a batch that is a whole input, and returns once there is room to make the next.
func (t *Throttle) Send(ctx context.Context, out chan<- *Batch, b *Batch) error {
	return SendWith(ctx, t, out, b, b)
}

// SendWith is Send for a message that carries the batch.
func SendWith[T any](ctx context.Context, t *Throttle, out chan<- T, message T, b *Batch) error {
	excess := b.Size() - t.usual
	if excess > 0 {
		b.throttle = t
		b.excess = excess
		t.excess.Add(int64(excess))
		if t.full() {
			b.Flush = true // nothing will follow until it is committed
		}
	}
	err := Send(ctx, out, message)
	for err == nil && t.full() {
		select {
		case <-t.released:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	// The batch was larger than all of `memory`. Unasked, the collector would start only once the next is made.
	if excess > 8*t.limit {
		runtime.GC()
	}
	return err
}

func (t *Throttle) full() bool { return t.excess.Load() > int64(t.limit) }

func (t *Throttle) release(excess int) {
	t.excess.Add(-int64(excess))
	t.released.Raise()
}
