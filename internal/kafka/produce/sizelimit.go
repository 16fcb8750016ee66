package produce

import (
	"context"
	"errors"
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

// MaxMessageBytes returns the most that a message's key, value and ID may take
// together, before compression. Produce refuses what is larger. If the topic's
// setting cannot be read, the answer is large, and the broker decides.
//
// It asks the cluster every few seconds at most, and is safe for concurrent use.
func (p *Producer) MaxMessageBytes(ctx context.Context) int {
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
	batchBytes := largestBatchBytes
	if l.bytes > 0 {
		batchBytes = min(batchBytes, l.bytes)
	}
	return max(0, batchBytes-wire.RecordsAt-recordOverhead)
}
