package kafka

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
)

func (w *world) producer(topic, compression string) *Producer {
	p := w.client.NewProducer(topic, compression)
	w.t.Cleanup(p.Close)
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
func (w *world) deliver(p *Producer, all []Message, bad ...int) map[int]error {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), hang)
	defer cancel()
	refused, err := p.Produce(ctx, all)
	if got := slices.Sorted(maps.Keys(refused)); err != nil || !slices.Equal(got, bad) {
		w.t.Errorf("refused %v, want %v; error: %v", refused, bad, err)
	}
	return refused
}

// consume reads the whole topic with franz-go.
func (w *world) consume(topic string) (partitions int, records []*kgo.Record) {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), hang)
	defer cancel()
	ends, err := w.Admin(w.t).ListEndOffsets(ctx, topic)
	must(w.t, err)
	must(w.t, ends.Error())
	total := 0
	for _, end := range ends[topic] {
		total += int(end.Offset)
	}
	consumer := w.Client(w.t, kgo.ConsumeTopics(topic))
	defer consumer.Close()
	for len(records) < total {
		fetches := consumer.PollFetches(ctx)
		must(w.t, fetches.Err())
		records = append(records, fetches.Records()...)
	}
	return len(ends[topic]), records
}

// wantDelivered checks that the topic holds all but the bad messages, each where
// franz-go would put it, and first seen in order. It returns how many are repeats.
func (w *world) wantDelivered(topic string, all []Message, bad ...int) (repeats int) {
	w.t.Helper()
	partitions, records := w.consume(topic)
	oracle := kgo.StickyKeyPartitioner(nil).ForTopic(topic)
	seen := map[int]bool{}
	last := map[int32]int{}
	for _, r := range records {
		i, err := strconv.Atoi(string(r.Headers[0].Value))
		must(w.t, err)
		m := all[i]
		partition := int(all[i].Spread) % partitions
		if m.Key != nil {
			partition = oracle.Partition(&kgo.Record{Key: m.Key}, partitions)
		}
		switch {
		case !sameBytes(r.Key, m.Key) || !sameBytes(r.Value, m.Value) || r.Headers[0].Key != "enrichd-id" || slices.Contains(bad, i):
			w.t.Fatalf("message %d arrived as %.40q: %.40q, %q", i, r.Key, r.Value, r.Headers)
		case int(r.Partition) != partition:
			w.t.Fatalf("message %d with key %q is in partition %d, want %d", i, m.Key, r.Partition, partition)
		case seen[i]:
			repeats++
		case i < last[r.Partition]:
			w.t.Fatalf("message %d follows %d in partition %d", i, last[r.Partition], r.Partition)
		default:
			seen[i], last[r.Partition] = true, i
		}
	}
	if want := len(all) - len(bad); len(seen) != want {
		w.t.Fatalf("%d messages arrived, want %d", len(seen), want)
	}
	return repeats
}

func TestProducedMessagesArriveWhereJavaPutsThem(t *testing.T) {
	all := messages(40_000)
	all[5].Value, all[6].Value, all[7].Value = nil, []byte{}, noise(900_000)
	for name := range codecs {
		t.Run(name, func(t *testing.T) {
			w := sharedWorld(t)
			topic := w.Topic(t, 7)
			p := w.producer(topic, name)
			w.deliver(p, nil)
			w.deliver(p, all[:1])
			w.deliver(p, all[1:])
			if repeats := w.wantDelivered(topic, all); repeats > 0 {
				t.Errorf("%d repeats without a failure", repeats)
			}
			_, records := w.consume(topic)
			if !slices.ContainsFunc(records, func(r *kgo.Record) bool { return r.Attrs.CompressionType() == codecNamed(name) }) {
				t.Error("no batch has the codec")
			}
		})
	}
}

func TestProducingAMessageTooLargeCostsOnlyItself(t *testing.T) {
	for _, limitIsKnown := range []bool{true, false} {
		w := sharedWorld(t)
		topic := w.Topic(t, 2, "max.message.bytes=20000")
		p := w.producer(topic, "lz4")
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
		if limitIsKnown {
			all[0].Value = bytes.Repeat([]byte{'x'}, most)
		} else {
			p.limit.bytes, p.limit.refreshAt = 0, p.limit.refreshAt.Add(hang)
		}
		for _, reason := range w.deliver(p, all, bad...) {
			if !strings.Contains(reason.Error(), "max.message.bytes") {
				t.Errorf("the reason is %q", reason)
			}
		}
		if repeats := w.wantDelivered(topic, all, bad...); repeats > 0 {
			t.Errorf("%d repeats without a failure", repeats)
		}
	}
}
