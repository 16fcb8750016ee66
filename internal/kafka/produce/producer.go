package produce

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Message is a record to produce.
type Message struct {
	Key, Value []byte // nil differs from empty
	ID         []byte // the header enrichd-id
	Spread     int32  // without a key, the partition is Spread modulo their number
}

func (m *Message) size() int { return len(m.Key) + len(m.Value) + len(m.ID) }

// Producer writes to one topic, at least once.
type Producer struct {
	client      *conn.Client
	topic       string
	compression byte
	outage      *backoff.Outage
	encoders    chan *encoder // bounds the memory of compression, however many leaders there are
	limit       sizeLimit

	layout     conn.Layout
	refreshAt  time.Time // of layout
	queues     []*queue  // by partition
	partitions []int     // 0 to len(queues)-1, as the balancer wants them
}

// New returns a producer for a topic, which it never creates. compression
// is lz4, zstd, snappy, gzip or none.
func New(c *conn.Client, topic, compression string) *Producer {
	p := &Producer{
		client:      c,
		topic:       topic,
		compression: codec.Named(compression),
		outage:      c.NewOutage(fmt.Sprintf("the output topic %q", topic)),
		encoders:    make(chan *encoder, min(runtime.GOMAXPROCS(0), 4)),
	}
	for range cap(p.encoders) {
		p.encoders <- new(encoder)
	}
	return p
}

// Close ends the producer's part in Client.Err. Produce must have returned.
func (p *Producer) Close() { p.client.DropOutage(p.outage) }

// Obstacle says why undelivered messages are waiting just now, or returns nil.
// It is cheap, and safe for concurrent use.
func (p *Producer) Obstacle() error { return p.outage.Err() }

// Produce returns once each message is either acknowledged by all replicas in
// sync, or refused for what it is. refused has the reasons by index in messages.
// Every other failure is waited out, so err can only be ctx's.
//
// Calls must not overlap. The messages are not used after the return.
func (p *Producer) Produce(ctx context.Context, messages []Message) (refused map[int]error, err error) {
	if len(messages) == 0 {
		return nil, nil
	}
	d := &delivery{Producer: p, messages: messages}
	for attempt := 0; ; attempt++ {
		err := d.try(ctx)
		switch {
		case err == nil:
			p.outage.Over()
			return d.refused, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case attempt > 0 || !errors.Is(err, kafkago.NotLeaderForPartition): // leaders move in a healthy cluster
			p.outage.Failed(err)
		}
		p.refreshAt = time.Time{}
		if err := backoff.Wait(ctx, attempt); err != nil {
			return nil, err
		}
	}
}

// refresh looks for new leaders and partitions, if it is time to.
func (p *Producer) refresh(ctx context.Context) error {
	if time.Now().Before(p.refreshAt) {
		return nil
	}
	l, err := p.client.Layout(ctx, p.topic)
	if err != nil {
		return err
	}
	if l.Partitions == 0 {
		return fmt.Errorf("topic %q has no partitions yet", p.topic)
	}
	p.layout = l
	p.refreshAt = time.Now().Add(p.client.Timeout() / 2)
	return nil
}

func (p *Producer) partition(m *Message) int {
	if m.Key == nil {
		return int(uint32(m.Spread) % uint32(len(p.partitions)))
	}
	return kafkago.Murmur2Balancer{}.Balance(kafkago.Message{Key: m.Key}, p.partitions...)
}
