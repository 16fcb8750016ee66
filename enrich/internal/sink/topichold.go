package sink

import (
	"context"
	"errors"
	"time"

	"github.com/enrichd/enrichd/internal/kafka/produce"
)

const (
	// gateWidth is more than the transactions that can be between the start of Send and the end of Commit.
	gateWidth = 16

	holdPatience = 2 * time.Second // since Hold began, or last saw the producer throttled
	holdPoll     = 50 * time.Millisecond
)

var errHeld = errors.New("the group is rebalancing, and waits for all instances to commit what they have sent")

// Hold is part of source.Holder. It waits out throttling, which is sure to end, but not an outage: that would keep
// the other instances from their work too.
func (o *topics) Hold(ctx context.Context) (release func()) {
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	go func() {
		defer giveUp()
		for since := time.Now(); ctx.Err() == nil && time.Since(since) < holdPatience; time.Sleep(holdPoll) {
			if errors.Is(o.Obstacle(), produce.ErrThrottled) {
				since = time.Now()
			}
		}
	}()
	if o.gate.Acquire(ctx, gateWidth) != nil {
		return func() {}
	}
	o.held.Store(true)
	return func() {
		o.held.Store(false)
		o.gate.Release(gateWidth)
	}
}
