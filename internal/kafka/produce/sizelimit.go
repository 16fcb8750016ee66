package produce

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// largestBatchBytes leaves room in the 100 MiB that a broker accepts in a request
// by default. On a larger request it hangs up without an answer.
const largestBatchBytes = 96 << 20

// sizeLimit caches a topic's max.message.bytes, and whether it is compacted.
type sizeLimit struct {
	mu        sync.Mutex // guards the rest, and is held while the cluster is asked
	bytes     int        // 0 if unknown
	compacted bool       // false if unknown
	refreshAt time.Time
}

// MaxMessageBytes returns the greatest Size at which a message is sure to fit in the
// topic. A larger message may fit once it is compressed, which CheckSize tells. If the topic's setting cannot be read,
// the answer is large, and the broker decides.
//
// It asks the cluster every few seconds at most, and is safe for concurrent use.
func (p *Producer) MaxMessageBytes(ctx context.Context) int {
	return max(0, p.batchLimit(ctx)-wire.RecordsAt-recordOverhead)
}

// CheckSize returns why Produce would refuse a message for its size, or nil. As Kafka does, it measures the
// compressed batch, so it is worth calling only above MaxMessageBytes.
func (p *Producer) CheckSize(ctx context.Context, m *Message) error {
	limit := p.batchLimit(ctx)
	encoder := <-p.encoders
	defer func() { p.encoders <- encoder }()
	batch := encoder.encode(nil, p.compression, []Message{*m}, []int32{0}, m.Size()+recordOverhead, stamp{})
	if len(batch) <= limit {
		return nil
	}
	return fmt.Errorf("the message has %d bytes, %d as sent, and topic %q takes at most %d (see its max.message.bytes)",
		m.Size(), len(batch), p.topic, limit)
}

// NeedsKeys reports whether the topic was known to refuse messages without a key, as of the last MaxMessageBytes.
func (p *Producer) NeedsKeys() bool {
	p.limit.mu.Lock()
	defer p.limit.mu.Unlock()
	return p.limit.compacted
}

// batchLimit returns the most that an encoded batch may take.
func (p *Producer) batchLimit(ctx context.Context) int {
	const name = "max.message.bytes"
	const policy = "cleanup.policy"
	l := &p.limit
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Now().After(l.refreshAt) {
		settings, err := p.client.TopicSettings(ctx, p.topic, name, policy)
		l.compacted = strings.Contains(settings[policy], "compact")
		l.bytes, _ = strconv.Atoi(settings[name]) // 0 after an error: an old limit might refuse what now fits
		switch {
		case errors.Is(err, conn.ErrDenied): // the broker logs each denial
			l.refreshAt = time.Now().Add(6 * p.client.Timeout())
		case ctx.Err() == nil:
			l.refreshAt = time.Now().Add(p.client.Timeout() / 2)
		}
	}
	if l.bytes > 0 {
		return min(l.bytes, largestBatchBytes)
	}
	return largestBatchBytes
}
