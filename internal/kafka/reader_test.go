package kafka

import (
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"
)

func TestEveryCodecFromTheMiddleOfABatch(t *testing.T) {
	w := sharedWorld(t)
	for name, codec := range codecs {
		topic := w.Topic(t, 1)
		records := append(sample(0, 15000, 100),
			&kgo.Record{},
			&kgo.Record{Key: []byte{}, Value: []byte{}},
			&kgo.Record{Key: []byte("k"), Headers: []kgo.RecordHeader{{Key: "a"}, {Key: "b", Value: []byte("c")}}})
		w.produce(topic, records, kgo.ProducerBatchCompression(codec))

		// The batches, of 1 MB, are larger than the limits.
		f := w.open(Limits{BufferBytes: 128 << 10, BatchBytes: 32 << 10}, topic, 1234)
		var got []Record
		for len(got) < len(records)-1234 {
			b, err := next(t, f)
			must(t, err)
			if b.Size() > 40<<10 || b.Partition != (Partition{topic, 0}) {
				t.Fatalf("%s: a batch of %v has the Size %d", name, b.Partition, b.Size())
			}
			got = appendRecords(got, b)
		}
		wantRecords(t, got, records[1234:])
		if end, known := f.End(); !known || end != int64(len(records)) {
			t.Errorf("%s: End is %d, %v", name, end, known)
		}
	}
}

func TestOnlyCommittedRecords(t *testing.T) {
	w := sharedWorld(t)
	topic := w.Topic(t, 1)
	producer := func(id string) *kgo.Client {
		return w.Client(t, kgo.TransactionalID(topic+id), kgo.DefaultProduceTopic(topic), kgo.RetryBackoffFn(func(int) time.Duration { return 20 * time.Millisecond }))
	}
	begin := func(c *kgo.Client) []*kgo.Record {
		records := sample(0, 3, 20<<10)
		must(t, c.BeginTransaction())
		must(t, c.ProduceSync(t.Context(), records...).FirstErr())
		return records
	}
	a := producer("a")
	b := producer("b")
	begin(a)
	want := begin(b)
	must(t, a.EndTransaction(t.Context(), kgo.TryAbort))
	want = append(want, begin(a)...)
	must(t, b.EndTransaction(t.Context(), kgo.TryCommit))
	begin(b)
	must(t, a.EndTransaction(t.Context(), kgo.TryCommit))
	must(t, b.EndTransaction(t.Context(), kgo.TryAbort))
	const end = 4*3 + 4
	// The small buffer cuts the transactions across replies.
	small := Limits{BufferBytes: 16 << 10, BatchBytes: 4 << 10}
	wantRecords(t, readTo(t, w.open(small, topic, 0), end), want)
	wantRecords(t, readTo(t, w.open(roomy, topic, 1), end), want)

	late := begin(a)
	f := w.open(roomy, topic, end)
	eventually(t, "the end is known", func() bool { _, known := f.End(); return known })
	if batch, err := f.Poll(); batch != nil || err != nil {
		t.Fatalf("an open transaction gave %v, %v", batch, err)
	}
	must(t, a.EndTransaction(t.Context(), kgo.TryCommit))
	wantRecords(t, readTo(t, f, end+4), late)
}

// Only Apache Kafka honours the setting; TestWalkAgreesWithFranzGo covers the flag too.
func TestLogAppendTimeAsAnotherConsumerSeesIt(t *testing.T) {
	w := sharedWorld(t)
	topic := w.Topic(t, 1, "message.timestamp.type=LogAppendTime")
	w.produce(topic, []*kgo.Record{{Timestamp: time.UnixMilli(1000)}, {Timestamp: time.UnixMilli(2000)}})
	want := w.Client(t, kgo.ConsumeTopics(topic)).PollFetches(t.Context()).Records()
	wantRecords(t, readTo(t, w.open(roomy, topic, 0), 2), want)
}

func TestCompactionGaps(t *testing.T) {
	w := fakeWorld(t)
	topic := w.Topic(t, 1, "cleanup.policy=compact")
	var last []*kgo.Record
	for range 3 {
		last = []*kgo.Record{{Key: []byte("a"), Value: []byte("1")}, {Key: []byte("b"), Value: []byte("2")}}
		w.Produce(t, topic, last...)
	}
	tail := &kgo.Record{Key: []byte("c"), Value: []byte("3")}
	w.Produce(t, topic, tail)
	w.fake.Compact()
	spans, err := w.client.Spans(t.Context(), topic)
	must(t, err)
	wantRecords(t, readTo(t, w.open(roomy, topic, spans[0].Start), 7), append(last, tail))
}

func TestManyPartitionsInOrder(t *testing.T) {
	const partitions, each = 24, 3000
	w := sharedWorld(t)
	topic := w.Topic(t, partitions)
	var want [partitions][]*kgo.Record
	for p := range want {
		want[p] = sample(int32(p), each, 100)
	}
	// Small batches make real brokers cut the last one of a reply off.
	w.produce(topic, slices.Concat(want[:]...), kgo.ProducerBatchMaxBytes(10_000))

	var got [partitions][]Record
	feeds := w.openAll(tight, topic)
	roundRobin(t, feeds, each, func(b *Batch) {
		got[b.Partition.Index] = appendRecords(got[b.Partition.Index], b)
		if held := buffered(feeds[0].reader); held > tight.BufferBytes+tight.BufferBytes/8 {
			t.Fatalf("%d bytes are buffered", held)
		}
	})
	for p := range want {
		wantRecords(t, got[p], want[p])
	}
	if log := w.log.String(); log != "" {
		t.Errorf("a healthy run logged:\n%s", log)
	}
}

func TestOlderBrokers(t *testing.T) {
	for name, versions := range map[string]*kversion.Versions{"0.11": kversion.V0_11_0(), "2.4": kversion.V2_4_0(), "2.8": kversion.V2_8_0()} {
		w := fakeWorld(t, kfake.MaxVersions(versions))
		topic := w.Topic(t, 1)
		records := sample(0, 10, 10)
		w.Produce(t, topic, records...)
		if id := w.describe(topic).ID; (id != "") != (name == "2.8") {
			t.Errorf("%s gives the topic ID %q", name, id)
		}
		wantRecords(t, readTo(t, w.open(tight, topic, 0), 10), records)
		awaitAssignment(t, w.join(topic), 1)
	}
}

// holdLongPolls keeps every long poll unanswered until the test ends, and returns
// a channel that is signalled when there is one.
func (w *world) holdLongPolls() <-chan struct{} {
	held := make(chan struct{}, 1)
	w.client.patience = 2 * hang
	w.fake.ControlKey(int16(kmsg.Fetch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		w.fake.KeepControl()
		long := r.(*kmsg.FetchRequest).MaxWaitMillis == int32(laneWait[longPoll].Milliseconds())
		if long {
			signal(held)
		}
		return nil, nil, long
	})
	return held
}

func TestALongPollHoldsNothingUp(t *testing.T) {
	w := fakeWorld(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 2)
	backlog := sample(1, 5000, 100)
	w.produce(topic, backlog, kgo.ProducerBatchMaxBytes(10_000))
	held := w.holdLongPolls()
	r := w.reader(Limits{BufferBytes: 64 << 10, BatchBytes: 4 << 10})
	r.Open(Partition{topic, 0}, "", 0)
	<-held

	f := r.Open(Partition{topic, 1}, "", 0)
	wantRecords(t, readTo(t, f, 5000), backlog)
	fresh := sample(1, 1, 100)
	w.Produce(t, topic, fresh...)
	wantRecords(t, readTo(t, f, 5001), fresh)
}

func TestIdleFeedsEndUpInOneLongPoll(t *testing.T) {
	t.Parallel()
	w := fakeWorld(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 3)
	requests := make(chan *kmsg.FetchRequest, 10_000)
	w.fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Observe: true, Count: -1, When: func(r kmsg.Request) bool {
		requests <- r.(*kmsg.FetchRequest)
		return false
	}})
	await := func(partitions int) *kmsg.FetchRequest {
		for q := range requests {
			if q.MaxWaitMillis == int32(laneWait[longPoll].Milliseconds()) && len(q.Topics[0].Partitions) == partitions {
				return q
			}
		}
		return nil
	}
	r := w.reader(tight)
	for index := range 3 {
		r.Open(Partition{topic, int32(index)}, "", 0)
		await(index + 1)
	}
	for seen := map[*kmsg.FetchRequest]bool{}; len(seen) < 3; {
		q := <-requests
		seen[q] = true
		if len(q.Topics[0].Partitions) != 3 || q.MaxWaitMillis < 100 {
			t.Fatalf("an idle reader sent %+v", q)
		}
	}
}

func BenchmarkReader(b *testing.B) {
	const partitions, each = 6, 100_000
	w := sharedWorld(b)
	for _, codec := range []string{"none", "snappy", "zstd"} {
		topic := w.Topic(b, partitions)
		for p := range int32(partitions) {
			w.produce(topic, sample(p, each, 96), kgo.ProducerBatchCompression(codecs[codec]), kgo.ProducerBatchMaxBytes(200_000))
		}
		for name, limits := range map[string]Limits{"tight": tight, "roomy": roomy} {
			b.Run(codec+"/"+name, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					feeds := w.openAll(limits, topic)
					roundRobin(b, feeds, each, func(*Batch) {})
					feeds[0].reader.Close()
				}
				b.ReportMetric(float64(b.N*partitions*each)/b.Elapsed().Seconds(), "records/s")
			})
		}
	}
}

// BenchmarkLatency times a record from its producer to Poll, among idle partitions.
func BenchmarkLatency(b *testing.B) {
	w := sharedWorld(b)
	topic := w.Topic(b, 6)
	feeds := w.openAll(tight, topic)
	producer := w.Client(b, kgo.DefaultProduceTopic(topic), kgo.ProducerLinger(0))
	for i := 0; b.Loop(); i++ {
		r := &kgo.Record{Partition: int32(i % len(feeds))}
		must(b, producer.ProduceSync(b.Context(), r).FirstErr())
		readTo(b, feeds[r.Partition], r.Offset+1)
	}
}

func TestTwoFeedsOfAPartitionBothSeeItsSilence(t *testing.T) {
	t.Parallel()
	w := fakeWorld(t, kfake.NumBrokers(1))
	p := Partition{w.Topic(t, 1), 0}
	r := w.reader(tight)
	feeds := []*Feed{r.Open(p, "", 0), r.Open(p, "", 0)}
	start := time.Now()
	for _, f := range feeds {
		for f.EmptyUntil(0).Sub(start) < 3*time.Second {
			time.Sleep(50 * time.Millisecond)
			if time.Since(start) > 25*time.Second {
				t.Fatalf("a feed last heard of its partition %v after the start", f.EmptyUntil(0).Sub(start))
			}
		}
	}
}
