// Package kafkatest holds what the tests of conn, fetch, group and produce share: clusters with a client under test,
// sample records, and ways to wait for what must happen. It imports none of the last three, whose tests can thus see
// inside them.
package kafkatest

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// World is a cluster with a client under test.
type World struct {
	*sandboxtest.Cluster
	T    testing.TB
	Fake *kfake.Cluster // nil unless the test may tamper with the cluster
	Conn *conn.Client
	Log  *sandboxtest.Log // Conn's

	config conn.Config
}

// New returns a world whose client has these settings, apart from the log.
func New(t testing.TB, config conn.Config) *World {
	w := &World{Cluster: &sandboxtest.Cluster{Addrs: config.Brokers}, T: t, Log: new(sandboxtest.Log)}
	w.config = config
	w.config.Log = slog.New(slog.NewTextHandler(w.Log, nil))
	w.Conn = conn.NewClient(w.config)
	t.Cleanup(func() {
		w.Conn.Close()
		if t.Failed() {
			t.Logf("the client's log:\n%s", w.Log)
		}
	})
	return w
}

// Shared uses the cluster that scripts/test-kafka replaces with Apache Kafka.
func Shared(t testing.TB) *World { return New(t, conn.Config{Brokers: sandboxtest.Kafka(t).Addrs}) }

// Fake starts a cluster that the test may tamper with.
func Fake(t testing.TB, opts ...kfake.Opt) *World {
	t.Helper()
	defaults := []kfake.Opt{kfake.NumBrokers(2), kfake.GroupMinSessionTimeout(100 * time.Millisecond)}
	fake, err := kfake.NewCluster(append(defaults, opts...)...)
	Must(t, err)
	t.Cleanup(fake.Close)
	w := New(t, conn.Config{Brokers: fake.ListenAddrs()})
	w.Fake = fake
	return w
}

// Proxied starts one broker that advertises the address of a proxy.
func Proxied(t testing.TB) (*World, *sandbox.Proxy) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	proxy, err := sandbox.StartProxy(listener.Addr().String())
	Must(t, err)
	t.Cleanup(proxy.Close)
	advertised := net.TCPAddrFromAddrPort(netip.MustParseAddrPort(proxy.Addr()))
	listen := func(string, string) (net.Listener, error) { return disguisedListener{listener, advertised}, nil }
	return Fake(t, kfake.NumBrokers(1), kfake.ListenFn(listen)), proxy
}

type disguisedListener struct {
	net.Listener
	addr net.Addr
}

func (l disguisedListener) Addr() net.Addr { return l.addr }

// SetTimeout replaces Conn, which must not be in use yet, with a client that has another timeout.
func (w *World) SetTimeout(timeout time.Duration) {
	w.Conn.Close()
	w.config.Timeout = timeout
	w.Conn = conn.NewClient(w.config)
}

// Create creates a topic with one partition, even if one of that name is still being deleted.
func (w *World) Create(topic string) {
	admin := w.Admin(w.T)
	Eventually(w.T, "the topic is created", func() bool {
		_, err := admin.CreateTopic(w.T.Context(), 1, -1, nil, topic)
		return err == nil
	})
}

// Describe waits until Conn sees a topic.
func (w *World) Describe(name string) (topic kafka.Topic) {
	w.T.Helper()
	Eventually(w.T, "the topic exists", func() bool {
		var err error
		topic, err = w.Conn.Topic(w.T.Context(), name)
		return err == nil
	})
	return topic
}

// ProduceBatched writes records in as few batches as it can.
func (w *World) ProduceBatched(topic string, records []*kgo.Record, opts ...kgo.Opt) {
	w.T.Helper()
	opts = append(opts, kgo.DefaultProduceTopic(topic), kgo.ManualFlushing(), kgo.MaxBufferedRecords(len(records)+1))
	producer := w.Client(w.T, opts...)
	var promise kgo.FirstErrPromise
	for _, r := range records {
		producer.Produce(w.T.Context(), r, promise.Promise())
	}
	Must(w.T, producer.Flush(w.T.Context()))
	Must(w.T, promise.Err())
}

// DeleteBefore deletes the records of partition 0 before offset.
func (w *World) DeleteBefore(topic string, offset int64) {
	var offsets kadm.Offsets
	offsets.AddOffset(topic, 0, offset, -1)
	deleted, err := w.Admin(w.T).DeleteRecords(w.T.Context(), offsets)
	Must(w.T, errors.Join(err, deleted.Error()))
}

// AwaitOutage waits until Conn has logged an outage, and reports an error that contains text.
func (w *World) AwaitOutage(text string) {
	w.T.Helper()
	Eventually(w.T, "an outage is reported with "+text, func() bool {
		err := w.Conn.Err()
		return err != nil && strings.Contains(err.Error(), text) && strings.Contains(w.Log.String(), "unavailable")
	})
}

// AwaitRecovery waits until Conn has logged the end of an outage, and reports no other.
func (w *World) AwaitRecovery() {
	w.T.Helper()
	Eventually(w.T, "the outage ends", func() bool {
		return w.Conn.Err() == nil && strings.Contains(w.Log.String(), "available again")
	})
}
