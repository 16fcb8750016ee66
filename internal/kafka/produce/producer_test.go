package produce

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

func newProducer(w *kafkatest.World, topic, compression string) *Producer {
	p := New(w.Conn, topic, compression)
	w.T.Cleanup(p.Close)
	return p
}

// messages returns n messages whose IDs count from 0. Some keys are nil, some empty.
func messages(n int) []Message {
	random := rand.New(rand.NewPCG(1, 2))
	all := make([]Message, n)
	for i := range all {
		m := Message{ID: strconv.AppendInt(nil, int64(i), 10), Spread: random.Int32N(50)}
		m.Value = fmt.Appendf(nil, `{"id":%d,"product":"%x","note":"%*s"}`, i, random.Uint32(), random.IntN(100), "")
		if i%10 > 0 {
			m.Key = fmt.Appendf([]byte{}, "%.*s", random.IntN(12), fmt.Sprint("é", random.Uint64()))
		}
		all[i] = m
	}
	return all
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

// deliver fails the test unless exactly the messages at bad are refused.
func deliver(w *kafkatest.World, p *Producer, all []Message, bad ...int) map[int]error {
	w.T.Helper()
	ctx, cancel := context.WithTimeout(w.T.Context(), kafkatest.Timeout)
	defer cancel()
	refused, err := p.Produce(ctx, all)
	if got := slices.Sorted(maps.Keys(refused)); err != nil || !slices.Equal(got, bad) {
		w.T.Errorf("refused %v, want %v; error: %v", refused, bad, err)
	}
	return refused
}

// consume reads the whole topic with franz-go.
func consume(w *kafkatest.World, topic string) (partitions int, records []*kgo.Record) {
	w.T.Helper()
	ctx, cancel := context.WithTimeout(w.T.Context(), kafkatest.Timeout)
	defer cancel()
	ends, err := w.Admin(w.T).ListEndOffsets(ctx, topic)
	kafkatest.Must(w.T, err)
	kafkatest.Must(w.T, ends.Error())
	total := 0
	for _, end := range ends[topic] {
		total += int(end.Offset)
	}
	consumer := w.Client(w.T, kgo.ConsumeTopics(topic))
	defer consumer.Close()
	for len(records) < total {
		fetches := consumer.PollFetches(ctx)
		kafkatest.Must(w.T, fetches.Err())
		records = append(records, fetches.Records()...)
	}
	return len(ends[topic]), records
}

// wantDelivered checks that the topic holds all but the bad messages, each where
// franz-go would put it, and first seen in order. It returns how many are repeats.
func wantDelivered(w *kafkatest.World, topic string, all []Message, bad ...int) (repeats int) {
	w.T.Helper()
	partitions, records := consume(w, topic)
	oracle := kgo.StickyKeyPartitioner(nil).ForTopic(topic)
	seen := map[int]bool{}
	last := map[int32]int{}
	for _, r := range records {
		i, err := strconv.Atoi(string(r.Headers[0].Value))
		kafkatest.Must(w.T, err)
		m := all[i]
		partition := int(all[i].Spread) % partitions
		if m.Key != nil {
			partition = oracle.Partition(&kgo.Record{Key: m.Key}, partitions)
		}
		intact := kafkatest.SameBytes(r.Key, m.Key) && kafkatest.SameBytes(r.Value, m.Value)
		switch {
		case !intact || r.Headers[0].Key != "enrichd-id" || slices.Contains(bad, i):
			w.T.Fatalf("message %d arrived as %.40q: %.40q, %q", i, r.Key, r.Value, r.Headers)
		case int(r.Partition) != partition:
			w.T.Fatalf("message %d with key %q is in partition %d, want %d", i, m.Key, r.Partition, partition)
		case seen[i]:
			repeats++
		case i < last[r.Partition]:
			w.T.Fatalf("message %d follows %d in partition %d", i, last[r.Partition], r.Partition)
		default:
			seen[i] = true
			last[r.Partition] = i
		}
	}
	if want := len(all) - len(bad); len(seen) != want {
		w.T.Fatalf("%d messages arrived, want %d", len(seen), want)
	}
	return repeats
}

// wantOnce is wantDelivered, and allows no repeats.
func wantOnce(w *kafkatest.World, topic string, all []Message, bad ...int) {
	w.T.Helper()
	if repeats := wantDelivered(w, topic, all, bad...); repeats > 0 {
		w.T.Errorf("%d messages are repeated", repeats)
	}
}

func TestProducedMessagesArriveWhereJavaPutsThem(t *testing.T) {
	all := messages(40_000)
	all[5].Value = nil
	all[6].Value = []byte{}
	all[7].Value = noise(900_000)
	for name := range kafkatest.Codecs {
		t.Run(name, func(t *testing.T) {
			w := kafkatest.Shared(t)
			topic := w.Topic(t, 7)
			p := newProducer(w, topic, name)
			deliver(w, p, nil)
			deliver(w, p, all[:1])
			deliver(w, p, all[1:])
			wantOnce(w, topic, all)
			_, records := consume(w, topic)
			hasCodec := func(r *kgo.Record) bool { return r.Attrs.CompressionType() == codec.Named(name) }
			if !slices.ContainsFunc(records, hasCodec) {
				t.Error("no batch has the codec")
			}
		})
	}
}

func TestProducingAMessageTooLargeCostsOnlyItself(t *testing.T) {
	for _, limitIsKnown := range []bool{true, false} {
		w := kafkatest.Shared(t)
		topic := w.Topic(t, 2, "max.message.bytes=20000")
		p := newProducer(w, topic, "lz4")
		most := p.MaxMessageBytes(t.Context())
		if most < 19_900 || most > 20_000 {
			t.Fatalf("MaxMessageBytes is %d", most)
		}
		all := messages(5000)
		bad := []int{0, 2500, 2501, 4999}
		for _, i := range bad {
			all[i].Value = noise(20_001)
		}
		all[100].Value = noise(most - len(all[100].Key) - len(all[100].ID))
		all[200].Value = bytes.Repeat([]byte{'x'}, 50*most) // it fits once it is compressed
		if !limitIsKnown {
			p.limit.bytes = 0
			p.limit.refreshAt = p.limit.refreshAt.Add(kafkatest.Timeout)
		}
		for _, reason := range deliver(w, p, all, bad...) {
			if !strings.Contains(reason.Error(), "max.message.bytes") {
				t.Errorf("the reason is %q", reason)
			}
		}
		wantOnce(w, topic, all, bad...)
	}
}
