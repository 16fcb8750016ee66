package produce

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"golang.org/x/sync/errgroup"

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
	client   *conn.Client
	topic    string
	codec    byte
	outage   *backoff.Outage
	encoders chan *encoder // bounds the memory of compression, however many leaders there are
	limit    sizeLimit

	layout    conn.Layout
	refreshAt time.Time
	outboxes  []*outbox // by partition
	indexes   []int     // of the partitions, for the balancer
}

// New returns a producer for a topic, which it never creates. compression
// is lz4, zstd, snappy, gzip or none.
func New(c *conn.Client, topic, compression string) *Producer {
	p := &Producer{
		client:   c,
		topic:    topic,
		codec:    codec.Named(compression),
		outage:   c.NewOutage(fmt.Sprintf("the output topic %q", topic)),
		encoders: make(chan *encoder, min(runtime.GOMAXPROCS(0), 4)),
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
	p.layout, p.refreshAt = l, time.Now().Add(p.client.Timeout()/2)
	return nil
}

func (p *Producer) partition(m *Message) int {
	if m.Key == nil {
		return int(uint32(m.Spread) % uint32(len(p.indexes)))
	}
	return kafkago.Murmur2Balancer{}.Balance(kafkago.Message{Key: m.Key}, p.indexes...)
}

// delivery is one call of Produce.
type delivery struct {
	*Producer
	messages []Message
	sorted   bool // into the outboxes

	mu      sync.Mutex // guards refused
	refused map[int]error
}

func (d *delivery) refuse(index int32, reason error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.refused == nil {
		d.refused = make(map[int]error)
	}
	d.refused[int(index)] = reason
}

// try empties every outbox that it can. Meanwhile each leader's goroutine owns its outboxes.
func (d *delivery) try(ctx context.Context) (err error) {
	if err := d.refresh(ctx); err != nil {
		return err
	}
	// Messages keep their outboxes when partitions are added, so that no repeat lands
	// elsewhere. Only a topic that was created anew can have fewer.
	if !d.sorted || d.layout.Partitions < len(d.outboxes) {
		d.sort(d.MaxMessageBytes(ctx))
	}
	byLeader := make(map[string][]*outbox)
	for _, o := range d.outboxes {
		if o.done() {
			continue
		}
		if leader, leaderErr := d.layout.Leader(o.partition); leaderErr != nil {
			err = leaderErr
		} else {
			byLeader[leader] = append(byLeader[leader], o)
		}
	}
	var leaders errgroup.Group
	for leader, outboxes := range byLeader {
		leaders.Go(func() error { return d.drain(ctx, d.client.Broker(leader), outboxes) })
	}
	if groupErr := leaders.Wait(); groupErr != nil {
		return groupErr
	}
	return err
}

// sort puts the messages that are not yet settled into outboxes.
func (d *delivery) sort(maxBytes int) {
	var left []int32
	for _, o := range d.outboxes {
		if d.sorted {
			left = append(left, o.waiting()...)
		}
		o.reset(maxBytes)
	}
	for i := len(d.outboxes); i < d.layout.Partitions; i++ {
		d.outboxes = append(d.outboxes, &outbox{partition: int32(i)})
		d.indexes = append(d.indexes, i)
		d.outboxes[i].reset(maxBytes)
	}
	d.outboxes = d.outboxes[:d.layout.Partitions]
	d.indexes = d.indexes[:d.layout.Partitions]

	add := func(i int32) {
		m := &d.messages[i]
		if m.size() > maxBytes {
			d.refuse(i, fmt.Errorf("the message has %d bytes, and topic %q takes at most %d (see its max.message.bytes)", m.size(), d.topic, maxBytes))
			return
		}
		o := d.outboxes[d.partition(m)]
		o.queue = append(o.queue, i)
	}
	if d.sorted {
		slices.Sort(left)
		for _, i := range left {
			add(i)
		}
		return
	}
	for i := range int32(len(d.messages)) {
		add(i)
	}
	d.sorted = true
}
