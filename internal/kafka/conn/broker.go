package conn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/apiversions"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const defaultClientID = "enrichd"

// newTransport is the one place where connections are configured.
func newTransport(clientID string, timeout time.Duration, d dialer) *kafkago.Transport {
	return &kafkago.Transport{
		Dial:        d.dial,
		ClientID:    clientID,
		DialTimeout: timeout / 2,
		// A Transport keeps a metadata cache that nothing here reads; keep it empty.
		MetadataTopics: []string{},
		MetadataTTL:    timeout,
	}
}

// Broker is the pool of connections to one address. Each has Transports of its
// own: a shared one would route by its cache, which is seconds old when a leader
// or coordinator has just moved. It is safe for concurrent use.
type Broker struct {
	address   string
	timeout   time.Duration
	dialer    dialer
	clientID  string
	formatter *kmsg.RequestFormatter
	lanes     [laneCount]lane

	correlation atomic.Int32
	versions    atomic.Pointer[apiversions.Response] // nil until asked, and after a failure
	retired     atomic.Bool
	failedAt    atomic.Pointer[time.Time] // nil unless the latest request has failed
	rechecking  atomic.Bool
}

func newBroker(address string, config Config, d dialer) *Broker {
	b := &Broker{
		address:   address,
		timeout:   config.Timeout,
		dialer:    d,
		clientID:  config.ClientID,
		formatter: kmsg.NewRequestFormatter(kmsg.FormatterClientID(config.ClientID)),
	}
	for i := range b.lanes {
		b.lanes[i].transport = newTransport(config.ClientID, config.Timeout, d)
	}
	return b
}

// retire closes the idle connections now, and each of the others when its request ends.
func (b *Broker) retire() {
	b.retired.Store(true)
	b.closeIdleConnections()
}

func (b *Broker) closeIdleConnections() {
	for i := range b.lanes {
		b.lanes[i].transport.CloseIdleConnections()
	}
}

// Call sends one of kafka-go's requests and returns its reply, of type R. The
// broker may hold the request for wait before it counts as late.
func Call[R protocol.Message](ctx context.Context, b *Broker, wait time.Duration, request protocol.Message) (R, error) {
	reply, err := b.exchange(ctx, request.ApiKey(), wait, func(l link) (any, error) {
		if p, ok := request.(protocol.PreparedMessage); ok {
			p.Prepare(l.version)
		}
		reply, err := protocol.RoundTrip(l.conn, l.version, b.correlation.Add(1), b.clientID, request)
		if err == nil {
			l.lane.throttle(callThrottleTime(reply, l.version))
		}
		return reply, err
	})
	typed, _ := reply.(R)
	return typed, err
}

// link is a connection, lent for one request and its reply.
type link struct {
	conn     io.ReadWriter
	lane     *lane
	version  int16  // the newest that both kafka-go and the broker know
	progress func() // restarts the timeout
}

// A talkFunc writes one request and reads its reply.
type talkFunc func(link) (reply any, err error)

// exchange runs talk on a connection, in the connection's goroutine. Cancelling
// ctx closes the connection, and may return before talk does.
func (b *Broker) exchange(ctx context.Context, key protocol.ApiKey, wait time.Duration, talk talkFunc) (any, error) {
	if b.retired.Load() {
		return nil, fmt.Errorf("broker %s: %w", b.address, ErrClosed)
	}
	watched, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(wait+b.timeout, func() { cancel(ErrTimeout) })
	defer watchdog.Stop()

	m := &message{ctx: watched, key: key}
	m.talk = func(l link) (any, error) {
		// Waiting any sooner would not do: the connection may be one that was throttled a moment ago.
		if err := l.lane.awaitThrottle(watched, watchdog, wait+b.timeout); err != nil {
			return nil, err
		}
		return talk(l)
	}
	m.link.lane = b.lane(key)
	m.link.progress = func() { watchdog.Reset(b.timeout) }
	_, err := m.link.lane.transport.RoundTrip(withoutDeadline{watched}, kafkago.TCP(b.address), m)
	failed := err != nil && !errors.Is(ctx.Err(), context.Canceled)
	if failed {
		b.failedAt.Store(new(time.Now()))
	} else if err == nil {
		b.failedAt.Store(nil)
	}
	if failed || b.retired.Load() {
		// After a failure the other connections are probably dead too, and the broker may come
		// back in another version.
		b.closeIdleConnections()
		b.versions.Store(nil)
	}
	if err != nil {
		if cause := context.Cause(watched); cause != nil {
			err = cause
		}
		return nil, fmt.Errorf("broker %s: %w", b.address, err)
	}
	return m.reply, nil
}

// withoutDeadline keeps a Transport from setting a deadline on the connection,
// which would race with the context and give a less telling error.
type withoutDeadline struct{ context.Context }

// Deadline implements context.Context.
func (withoutDeadline) Deadline() (time.Time, bool) { return time.Time{}, false }

// message makes a Transport hand over a connection, without routing or caching.
type message struct {
	ctx   context.Context
	key   protocol.ApiKey
	talk  talkFunc
	link  link
	reply any
}

// ApiKey implements protocol.Message.
func (m *message) ApiKey() protocol.ApiKey { return m.key } //nolint:revive // kafka-go spells it so

// Prepare implements protocol.PreparedMessage.
func (m *message) Prepare(version int16) { m.link.version = version }

// Required implements protocol.RawExchanger.
func (m *message) Required(map[protocol.ApiKey]int16) bool { return true }

// RawExchange implements protocol.RawExchanger. After an error the Transport
// discards the connection.
func (m *message) RawExchange(conn io.ReadWriter) (protocol.Message, error) {
	stop := context.AfterFunc(m.ctx, func() {
		if c, ok := conn.(io.Closer); ok {
			c.Close()
		}
	})
	m.link.conn = conn
	var err error
	m.reply, err = m.talk(m.link)
	if !stop() {
		err = context.Cause(m.ctx)
	}
	return m, err
}
