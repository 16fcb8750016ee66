package kafka

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// hang is how long a test waits for something that must happen.
const hang = time.Minute

var (
	roomy = Limits{BufferBytes: 16 << 20, BatchBytes: 256 << 10}
	tight = Limits{BufferBytes: 1 << 20, BatchBytes: 32 << 10}

	codecs = map[string]kgo.CompressionCodec{
		"none": kgo.NoCompression(), "gzip": kgo.GzipCompression(), "snappy": kgo.SnappyCompression(),
		"lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression(),
	}
)

// world is a cluster with a client under test.
type world struct {
	*sandboxtest.Cluster
	t      testing.TB
	fake   *kfake.Cluster // nil for the shared cluster
	client *Client
	log    *sandboxtest.Log
}

// sharedWorld uses the cluster that scripts/test-kafka replaces with Apache Kafka.
func sharedWorld(t testing.TB) *world { return newWorld(t, sandboxtest.Kafka(t), nil) }

// fakeWorld starts a cluster that the test may tamper with.
func fakeWorld(t testing.TB, opts ...kfake.Opt) *world {
	t.Helper()
	fake, err := kfake.NewCluster(append([]kfake.Opt{kfake.NumBrokers(2), kfake.GroupMinSessionTimeout(100 * time.Millisecond)}, opts...)...)
	must(t, err)
	t.Cleanup(fake.Close)
	return newWorld(t, &sandboxtest.Cluster{Addrs: fake.ListenAddrs()}, fake)
}

// proxiedWorld starts one broker that advertises the address of a proxy.
func proxiedWorld(t testing.TB) (*world, *sandbox.Proxy) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	proxy, err := sandbox.StartProxy(listener.Addr().String())
	must(t, err)
	t.Cleanup(proxy.Close)
	advertised := net.TCPAddrFromAddrPort(netip.MustParseAddrPort(proxy.Addr()))
	return fakeWorld(t, kfake.NumBrokers(1), kfake.ListenFn(func(string, string) (net.Listener, error) {
		return disguisedListener{listener, advertised}, nil
	})), proxy
}

type disguisedListener struct {
	net.Listener
	addr net.Addr
}

func (l disguisedListener) Addr() net.Addr { return l.addr }

func newWorld(t testing.TB, cluster *sandboxtest.Cluster, fake *kfake.Cluster) *world {
	w := &world{Cluster: cluster, t: t, fake: fake, log: new(sandboxtest.Log)}
	w.client = NewClient(Config{Brokers: cluster.Addrs, Log: slog.New(slog.NewTextHandler(w.log, nil))})
	t.Cleanup(func() {
		w.client.Close()
		if t.Failed() {
			t.Logf("the client's log:\n%s", w.log)
		}
	})
	return w
}

func (w *world) reader(limits Limits) *Reader {
	r := w.client.NewReader(limits)
	w.t.Cleanup(r.Close)
	return r
}

func (w *world) describe(name string) (topic Topic) {
	w.t.Helper()
	eventually(w.t, "the topic exists", func() bool {
		var err error
		topic, err = w.client.Topic(w.t.Context(), name)
		return err == nil
	})
	return topic
}

// open opens partition 0.
func (w *world) open(limits Limits, topic string, offset int64) *Feed {
	return w.reader(limits).Open(Partition{topic, 0}, w.describe(topic).ID, offset)
}

// openAll opens every partition at offset 0.
func (w *world) openAll(limits Limits, name string) (feeds []*Feed) {
	r := w.reader(limits)
	topic := w.describe(name)
	for index := range int32(topic.Partitions) {
		feeds = append(feeds, r.Open(Partition{name, index}, topic.ID, 0))
	}
	return feeds
}

// produce writes records in as few batches as it can.
func (w *world) produce(topic string, records []*kgo.Record, opts ...kgo.Opt) {
	w.t.Helper()
	producer := w.Client(w.t, append(opts, kgo.DefaultProduceTopic(topic), kgo.ManualFlushing(), kgo.MaxBufferedRecords(len(records)+1))...)
	var promise kgo.FirstErrPromise
	for _, r := range records {
		producer.Produce(w.t.Context(), r, promise.Promise())
	}
	must(w.t, producer.Flush(w.t.Context()))
	must(w.t, promise.Err())
}

func (w *world) awaitOutage(text string) {
	w.t.Helper()
	eventually(w.t, "an outage is reported with "+text, func() bool {
		err := w.client.Err()
		return err != nil && strings.Contains(err.Error(), text) && strings.Contains(w.log.String(), "unavailable")
	})
}

func (w *world) awaitRecovery() {
	w.t.Helper()
	eventually(w.t, "the outage ends", func() bool {
		return w.client.Err() == nil && strings.Contains(w.log.String(), "available again")
	})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(hang); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// sample returns n distinct records with values of about size bytes, which
// compress to about half.
func sample(partition int32, n, size int) []*kgo.Record {
	records := make([]*kgo.Record, n)
	for i := range records {
		value := fmt.Appendf(nil, "%d/%d:", partition, i)
		for len(value) < size {
			value = fmt.Appendf(value, "%x", rand.Uint32())
		}
		records[i] = &kgo.Record{Partition: partition, Value: value}
	}
	return records
}

func awaitReady(t testing.TB, r *Reader) {
	t.Helper()
	select {
	case <-r.Ready():
	case <-time.After(hang):
		t.Fatal("gave up waiting for Ready")
	}
}

// next waits for a feed's next batch or error.
func next(t testing.TB, f *Feed) (*Batch, error) {
	t.Helper()
	for {
		if b, err := f.Poll(); b != nil || err != nil {
			return b, err
		}
		awaitReady(t, f.reader)
	}
}

// readTo polls a feed until it has reached end.
func readTo(t testing.TB, f *Feed, end int64) (records []Record) {
	t.Helper()
	for f.walker.position < end {
		b, err := next(t, f)
		must(t, err)
		records = appendRecords(records, b)
	}
	return records
}

// roundRobin polls the feeds in turn until each has reached end. It waits for
// Ready after each round, so it hangs if a signal is missing.
func roundRobin(t testing.TB, feeds []*Feed, end int64, each func(*Batch)) {
	t.Helper()
	for open := len(feeds); open > 0; {
		awaitReady(t, feeds[0].reader)
		for _, f := range feeds {
			b, err := f.Poll()
			must(t, err)
			if b != nil {
				each(b)
				if b.Next == end {
					open--
				}
			}
		}
	}
}

func appendRecords(records []Record, b *Batch) []Record {
	for i := range b.Len() {
		records = append(records, b.Record(i))
	}
	return records
}

func sameBytes(a, b []byte) bool { return bytes.Equal(a, b) && (a == nil) == (b == nil) }

func wantRecords(t testing.TB, got []Record, want []*kgo.Record) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d records, want %d", len(got), len(want))
	}
	for i, w := range want {
		g := got[i]
		var headers Headers
		for _, h := range w.Headers {
			headers = headers.With([]byte(h.Key), h.Value)
		}
		if g.Offset != w.Offset || g.Timestamp != w.Timestamp.UnixMilli() || g.Omitted != 0 ||
			!sameBytes(g.Key, w.Key) || !sameBytes(g.Value, w.Value) || !sameHeaders(g.Headers, headers) {
			t.Fatalf("record %d: got %d at %d, %.40q: %.40q; want %d at %d, %.40q: %.40q",
				i, g.Offset, g.Timestamp, g.Key, g.Value, w.Offset, w.Timestamp.UnixMilli(), w.Key, w.Value)
		}
	}
}

func sameHeaders(a, b Headers) bool {
	return bytes.Equal(canonical(a).wire, b.wire)
}

func canonical(h Headers) (again Headers) {
	for key, value := range h.All() {
		again = again.With(append([]byte{}, key...), value)
	}
	return again
}

func liveHeap() int {
	runtime.GC()
	runtime.GC() // empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}
