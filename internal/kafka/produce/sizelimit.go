package produce

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// largestBatchBytes leaves room in the 100 MiB that a broker accepts in a request
// by default. On a larger request it hangs up without an answer.
const largestBatchBytes = 96 << 20

// sizeLimit caches a topic's max.message.bytes.
type sizeLimit struct {
	mu        sync.Mutex // guards the rest, and is held while the cluster is asked
	bytes     int        // 0 if unknown
	refreshAt time.Time
}

// MaxMessageBytes returns the most that a message's key, value and ID can take together and be sure to fit in the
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
	batch := encoder.encode(nil, p.compression, []Message{*m}, []int32{0}, m.size()+recordOverhead, stamp{})
	if len(batch) <= limit {
		return nil
	}
	return fmt.Errorf("the message has %d bytes, %d as sent, and topic %q takes at most %d (see its max.message.bytes)",
		m.size(), len(batch), p.topic, limit)
}

// batchLimit returns the most that an encoded batch may take.
func (p *Producer) batchLimit(ctx context.Context) int {
	const name = "max.message.bytes"
	l := &p.limit
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Now().After(l.refreshAt) {
		settings, err := p.client.TopicSettings(ctx, p.topic, name)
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
