package produce

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Message is a record to produce.
type Message struct {
	Key, Value []byte // nil differs from empty
	ID         []byte // the header enrichd-id
	Headers    []byte // further ones, as AppendHeader writes them
	Spread     int32  // without a key, the partition is Spread modulo their number, if that one has a leader
}

// Size is what counts against MaxMessageBytes.
func (m *Message) Size() int { return len(m.Key) + len(m.Value) + len(m.ID) + len(m.Headers) }

// Producer writes to one topic.
type Producer struct {
	client      *conn.Client
	topic       string
	compression byte
	outage      *backoff.Outage
	encoders    chan *encoder // bounds the memory of compression, however many leaders there are
	limit       sizeLimit
	session     session

	layout     conn.Layout
	refreshAt  time.Time // of layout
	queues     []*queue  // by partition
	partitions []int     // 0 to len(queues)-1, as the balancer wants them

	mu       sync.Mutex // guards the rest, which only the goroutine in Produce changes
	leaders  []*leader
	unrouted error // why some messages have no leader to go to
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
		session:     session{log: c.Log().With("topic", topic), identity: anonymous},
	}
	for range cap(p.encoders) {
		p.encoders <- new(encoder)
	}
	return p
}

// Close ends the producer's part in Client.Err. Produce must have returned.
func (p *Producer) Close() { p.client.DropOutage(p.outage) }

// Produce returns once each message is either acknowledged by all replicas in
// sync, or refused for what it is. refused has the reasons by index in messages.
// err is ctx's, or says why the topic can take no message from this producer. Every other failure is waited out.
//
// Calls must not overlap. The messages are not used after the return.
func (p *Producer) Produce(ctx context.Context, messages []Message) (refused map[int]error, err error) {
	if len(messages) == 0 {
		return nil, nil
	}
	defer p.setUnrouted(nil)
	defer p.forgetFailures(nil)
	d := &delivery{Producer: p, messages: messages}
	for attempt := 0; ; attempt++ {
		err := d.try(ctx)
		if d.progressed.Swap(false) {
			attempt = 0
		}
		switch {
		case err == nil:
			p.outage.Over()
			return d.refused, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case isFatal(err):
			return nil, err
		case !isRoutine(err, attempt):
			p.outage.Failed(err)
		}
		p.refreshAt = time.Time{}
		if err := backoff.Wait(ctx, attempt); err != nil {
			return nil, err
		}
	}
}

// isRoutine reports whether a healthy cluster fails like this: leaders move, and a broker that is asked for its first
// producer ID has to fetch a block of them.
func isRoutine(err error, attempt int) bool {
	leaderMoved := errors.Is(err, kafkago.NotLeaderForPartition) && attempt == 0
	fetchingIDs := errors.Is(err, kafkago.GroupLoadInProgress) && attempt < 5
	return leaderMoved || fetchingIDs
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

// leader returns what is known of the broker at an address.
func (p *Producer) leader(address string) *leader {
	for _, l := range p.leaders {
		if l.address == address {
			return l
		}
	}
	l := &leader{address: address, requestBytes: defaultRequestBytes}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.leaders = append(p.leaders, l)
	return l
}

// abandon must be called when the head of a queue passes to another message without an acknowledgement. If a broker
// may have written the old one, the new one must not get its sequence number.
func (p *Producer) abandon(q *queue) {
	if q.retry.inDoubt {
		p.session.bumpEpoch(q.stamp.identity)
	}
	q.forgetDoubts()
}

func (p *Producer) name(q *queue) kafka.Partition {
	return kafka.Partition{Topic: p.topic, Index: q.partition}
}

func (p *Producer) partition(m *Message) int {
	if m.Key == nil {
		return int(uint32(m.Spread) % uint32(len(p.partitions)))
	}
	return kafkago.Murmur2Balancer{}.Balance(kafkago.Message{Key: m.Key}, p.partitions...)
}
