package produce

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

const (
	// defaultRequestBytes is what Azure Event Hubs takes, the least of the common services.
	defaultRequestBytes = 1_046_528
	// minRequestBytes is taken to be within any broker's limit.
	minRequestBytes = 16 << 10
	// requestOverhead is room for all of a request but its batches: mainly the client's and the topic's name.
	requestOverhead = 2 << 10
	// batchOverhead is room for a batch's header, and its partition and length in a request.
	batchOverhead = 80

	// How many hang-ups in a row it takes to halve the requests, and to give up on a message.
	hangUpsToShrink = 2
	hangUpsToRefuse = 5
)

// A leader is what is known of a broker that leads partitions. During a try, one goroutine owns all but its activity.
type leader struct {
	address  string
	activity activity

	requestBytes int       // the most that a request takes, unless it has a single message
	refusedBytes int       // if positive, the least request for which a message was refused
	relaxAt      time.Time // for the two above, since the broker's limit may have been raised
	hangUps      int       // in a row

	throttleLogged time.Time
}

// room returns the bytes that the batches of a request may take.
func (l *leader) room() int {
	if !l.relaxAt.IsZero() && time.Now().After(l.relaxAt) {
		l.requestBytes = min(2*l.requestBytes, defaultRequestBytes)
		l.refusedBytes = 0
		l.relaxAt = time.Now().Add(reconsiderAfter)
	}
	return l.requestBytes - requestOverhead
}

// suspectSize is called when a request has failed that had size bytes, in batches from the first sent queues. It
// returns nil if it has blamed the size, and acted on that.
//
// A broker answers a request that exceeds its socket.request.max.bytes by closing the connection, which looks like any
// other broken connection. So the size is blamed only if that happens repeatedly, while the broker answers an empty
// request each time.
func (d *delivery) suspectSize(ctx context.Context, l *leader, queues []*queue, sent, size int, failure error) error {
	if size <= minRequestBytes || errors.Is(failure, conn.ErrTimeout) || !d.answers(ctx, l) {
		l.hangUps = 0
		return failure
	}
	l.hangUps++
	single := sent == 1 && len(queues[0].batch) == 1
	knownTooLarge := l.refusedBytes > 0 && size >= l.refusedBytes
	switch {
	case single && (knownTooLarge || l.hangUps >= hangUpsToRefuse):
		if !knownTooLarge {
			l.refusedBytes = size
		}
		d.refuseOnly(queues[0], fmt.Errorf(
			"broker %s closes the connection on a request of %d bytes with only this message "+
				"(see its socket.request.max.bytes)", l.address, size))
	case !single && l.hangUps >= hangUpsToShrink:
		d.shrink(l, queues, size)
	default:
		return fmt.Errorf("%w, on a request of %d bytes", failure, size)
	}
	l.hangUps = 0
	l.relaxAt = time.Now().Add(reconsiderAfter)
	return nil
}

// answers reports whether a broker answers a request without batches.
func (p *Producer) answers(ctx context.Context, l *leader) bool {
	ctx, cancel := context.WithTimeout(ctx, p.client.Timeout())
	defer cancel()
	_, err := p.send(ctx, l, nil, new(requestBuffers))
	return err == nil
}

func (p *Producer) shrink(l *leader, queues []*queue, size int) {
	l.requestBytes = max(min(l.requestBytes, size/2), minRequestBytes)
	for _, q := range queues {
		if q.batchBytes+batchOverhead > l.requestBytes-requestOverhead {
			q.recut()
		}
	}
	p.client.Log().Warn("a broker closes the connection on large produce requests; sending smaller ones",
		"broker", l.address, "failed_bytes", size, "max_bytes", l.requestBytes)
}
