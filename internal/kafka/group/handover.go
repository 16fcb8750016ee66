package group

import (
	"context"
	"errors"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/enrichd/enrichd/internal/kafka"
)

// handOverTimeout is how long a rebalance waits for a living member that has a HandOver. It is the default of Java's
// max.poll.interval.ms. A dead member is waited for only until its session ends.
const handOverTimeout = 5 * time.Minute

// A HandOver is called before a member joins a generation, in which its partitions may go to others. It finishes the
// work that a successor would repeat, or gives up when ctx ends, and lets no more begin. After the join, resume is
// called with the partitions that the member has then.
type HandOver func(ctx context.Context) (resume func(assigned []kafka.Partition))

// rebalanceTimeout is how long the coordinator waits for this member to rejoin.
func (g *Group) rebalanceTimeout() time.Duration {
	if g.config.HandOver == nil {
		return g.config.SessionTimeout // there is nothing to finish first
	}
	return g.config.SessionTimeout + handOverTimeout
}

// handOverAndJoin is join with the member's HandOver around it. Heartbeats go on meanwhile: at first to keep the
// session alive, and during the long wait for other members to notice a coordinator that has gone silent.
func (g *Group) handOverAndJoin(ctx context.Context) error {
	if g.config.HandOver == nil {
		return g.join(ctx)
	}
	finishing, cancel := context.WithTimeout(ctx, handOverTimeout)
	defer cancel()
	finishing, stop := g.whileMember(finishing, min(heartbeatInterval, g.config.SessionTimeout/3))
	resume := g.config.HandOver(finishing)
	stop()
	defer func() { resume(g.membership().partitions) }()

	joining, stop := g.whileMember(ctx, g.config.SessionTimeout)
	defer stop()
	return g.join(joining)
}

// whileMember sends a heartbeat at each interval until stop is called. The context ends if one shows that the
// coordinator is gone or has expelled this member.
func (g *Group) whileMember(ctx context.Context, interval time.Duration) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	var heartbeats sync.WaitGroup
	heartbeats.Go(func() {
		every(ctx, interval, func(ctx context.Context) {
			err := g.heartbeat(ctx)
			// Before Kafka 2.2 a new member learns its ID only when its join ends.
			nameless := errors.Is(err, kafkago.UnknownMemberId) && g.membership().id == ""
			if err != nil && !mustRejoin(err) && !nameless {
				cancel(err)
			}
		})
	})
	return ctx, func() {
		cancel(nil)
		heartbeats.Wait()
	}
}
