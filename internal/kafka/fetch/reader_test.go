package fetch

import (
	"slices"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func TestEveryCodecFromTheMiddleOfABatch(t *testing.T) {
	w := kafkatest.Shared(t)
	for name, codec := range kafkatest.Codecs {
		topic := w.Topic(t, 1)
		records := append(kafkatest.Sample(0, 15000, 100),
			&kgo.Record{},
			&kgo.Record{Key: []byte{}, Value: []byte{}},
			&kgo.Record{Key: []byte("k"), Headers: []kgo.RecordHeader{{Key: "a"}, {Key: "b", Value: []byte("c")}}})
		w.ProduceBatched(topic, records, kgo.ProducerBatchCompression(codec))

		// The batches, of 1 MB, are larger than the limits.
		f := open(w, Options{BufferBytes: 128 << 10, BatchBytes: 32 << 10}, topic, 1234)
		var got []kafka.Record
		for len(got) < len(records)-1234 {
			b, err := next(t, f)
			kafkatest.Must(t, err)
			if b.Size() > 40<<10 || b.Partition != (kafka.Partition{Topic: topic}) {
				t.Fatalf("%s: a batch of %v has the Size %d", name, b.Partition, b.Size())
			}
			got = appendRecords(got, b)
		}
		kafkatest.WantRecords(t, got, records[1234:])
		if end, known := f.End(); !known || end != int64(len(records)) {
			t.Errorf("%s: End is %d, %v", name, end, known)
		}
	}
}

func TestOnlyCommittedRecords(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1)
	producer := func(id string) *kgo.Client {
		retrySoon := kgo.RetryBackoffFn(func(int) time.Duration { return 20 * time.Millisecond })
		return w.Client(t, kgo.TransactionalID(topic+id), kgo.DefaultProduceTopic(topic), retrySoon)
	}
	begin := func(c *kgo.Client) []*kgo.Record {
		records := kafkatest.Sample(0, 3, 20<<10)
		kafkatest.Must(t, c.BeginTransaction())
		kafkatest.Must(t, c.ProduceSync(t.Context(), records...).FirstErr())
		return records
	}
	a := producer("a")
	b := producer("b")
	begin(a)
	want := begin(b)
	kafkatest.Must(t, a.EndTransaction(t.Context(), kgo.TryAbort))
	want = append(want, begin(a)...)
	kafkatest.Must(t, b.EndTransaction(t.Context(), kgo.TryCommit))
	begin(b)
	kafkatest.Must(t, a.EndTransaction(t.Context(), kgo.TryCommit))
	kafkatest.Must(t, b.EndTransaction(t.Context(), kgo.TryAbort))
	const end = 4*3 + 4
	// The small buffer cuts the transactions across replies.
	small := Options{BufferBytes: 16 << 10, BatchBytes: 4 << 10}
	kafkatest.WantRecords(t, readTo(t, open(w, small, topic, 0), end), want)
	kafkatest.WantRecords(t, readTo(t, open(w, roomy, topic, 1), end), want)

	late := begin(a)
	f := open(w, roomy, topic, end)
	kafkatest.Eventually(t, "the end is known", func() bool { return endIsKnown(f) })
	if batch, err := f.Poll(); batch != nil || err != nil {
		t.Fatalf("an open transaction gave %v, %v", batch, err)
	}
	kafkatest.Must(t, a.EndTransaction(t.Context(), kgo.TryCommit))
	kafkatest.WantRecords(t, readTo(t, f, end+4), late)
}

// Only Apache Kafka honours the setting; TestWalkAgreesWithFranzGo covers the flag too.
func TestLogAppendTimeAsAnotherConsumerSeesIt(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1, "message.timestamp.type=LogAppendTime")
	w.ProduceBatched(topic, []*kgo.Record{{Timestamp: time.UnixMilli(1000)}, {Timestamp: time.UnixMilli(2000)}})
	want := w.Client(t, kgo.ConsumeTopics(topic)).PollFetches(t.Context()).Records()
	kafkatest.WantRecords(t, readTo(t, open(w, roomy, topic, 0), 2), want)
}

func TestCompactionGaps(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 1, "cleanup.policy=compact")
	var last []*kgo.Record
	for range 3 {
		last = []*kgo.Record{{Key: []byte("a"), Value: []byte("1")}, {Key: []byte("b"), Value: []byte("2")}}
		w.Produce(t, topic, last...)
	}
	tail := &kgo.Record{Key: []byte("c"), Value: []byte("3")}
	w.Produce(t, topic, tail)
	w.Fake.Compact()
	spans, err := w.Conn.Spans(t.Context(), topic)
	kafkatest.Must(t, err)
	kafkatest.WantRecords(t, readTo(t, open(w, roomy, topic, spans[0].Start), 7), append(last, tail))
}

func TestManyPartitionsInOrder(t *testing.T) {
	const partitions, each = 24, 3000
	w := kafkatest.Shared(t)
	topic := w.Topic(t, partitions)
	var want [partitions][]*kgo.Record
	for p := range want {
		want[p] = kafkatest.Sample(int32(p), each, 100)
	}
	// Small batches make real brokers cut the last one of a reply off.
	w.ProduceBatched(topic, slices.Concat(want[:]...), kgo.ProducerBatchMaxBytes(10_000))

	var got [partitions][]kafka.Record
	feeds := openAll(w, tight, topic)
	roundRobin(t, feeds, each, func(b *kafka.Batch) {
		got[b.Partition.Index] = appendRecords(got[b.Partition.Index], b)
		if held := buffered(feeds[0].reader); held > tight.BufferBytes+tight.BufferBytes/8 {
			t.Fatalf("%d bytes are buffered", held)
		}
	})
	for p := range want {
		kafkatest.WantRecords(t, got[p], want[p])
	}
	if log := w.Log.String(); log != "" {
		t.Errorf("a healthy run logged:\n%s", log)
	}
}

// holdLongPolls keeps every long poll unanswered until the test ends, and returns
// a channel that is signalled when there is one.
func holdLongPolls(w *kafkatest.World) <-chan struct{} {
	held := make(chan struct{}, 1)
	w.SetTimeout(2 * kafkatest.Timeout)
	w.Fake.ControlKey(int16(kmsg.Fetch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		long := r.(*kmsg.FetchRequest).MaxWaitMillis == int32(maxWait[longPoll].Milliseconds())
		if long {
			signal(held)
		}
		return nil, nil, long
	})
	return held
}

func TestALongPollHoldsNothingUp(t *testing.T) {
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 2)
	backlog := kafkatest.Sample(1, 5000, 100)
	w.ProduceBatched(topic, backlog, kgo.ProducerBatchMaxBytes(10_000))
	held := holdLongPolls(w)
	r := newReader(w, Options{BufferBytes: 64 << 10, BatchBytes: 4 << 10})
	r.Open(kafka.Partition{Topic: topic}, "", 0)
	<-held

	f := r.Open(kafka.Partition{Topic: topic, Index: 1}, "", 0)
	kafkatest.WantRecords(t, readTo(t, f, 5000), backlog)
	fresh := kafkatest.Sample(1, 1, 100)
	w.Produce(t, topic, fresh...)
	kafkatest.WantRecords(t, readTo(t, f, 5001), fresh)
}

func TestIdleFeedsEndUpInOneLongPoll(t *testing.T) {
	t.Parallel()
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 3)
	requests := make(chan *kmsg.FetchRequest, 10_000)
	w.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Observe: true, Count: -1, When: func(r kmsg.Request) bool {
		requests <- r.(*kmsg.FetchRequest)
		return false
	}})
	await := func(partitions int) *kmsg.FetchRequest {
		for q := range requests {
			if q.MaxWaitMillis == int32(maxWait[longPoll].Milliseconds()) && len(q.Topics[0].Partitions) == partitions {
				return q
			}
		}
		return nil
	}
	r := newReader(w, tight)
	for index := range 3 {
		r.Open(kafka.Partition{Topic: topic, Index: int32(index)}, "", 0)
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
	w := kafkatest.Shared(b)
	for _, codec := range []string{"none", "snappy", "zstd"} {
		topic := w.Topic(b, partitions)
		for p := range int32(partitions) {
			compression := kgo.ProducerBatchCompression(kafkatest.Codecs[codec])
			w.ProduceBatched(topic, kafkatest.Sample(p, each, 96), compression, kgo.ProducerBatchMaxBytes(200_000))
		}
		for name, options := range map[string]Options{"tight": tight, "roomy": roomy} {
			b.Run(codec+"/"+name, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					feeds := openAll(w, options, topic)
					roundRobin(b, feeds, each, func(*kafka.Batch) {})
					feeds[0].reader.Close()
				}
				b.ReportMetric(float64(b.N*partitions*each)/b.Elapsed().Seconds(), "records/s")
			})
		}
	}
}

// BenchmarkLatency times a record from its producer to Poll, among idle partitions.
func BenchmarkLatency(b *testing.B) {
	w := kafkatest.Shared(b)
	topic := w.Topic(b, 6)
	feeds := openAll(w, tight, topic)
	producer := w.Client(b, kgo.DefaultProduceTopic(topic), kgo.ProducerLinger(0))
	for i := 0; b.Loop(); i++ {
		r := &kgo.Record{Partition: int32(i % len(feeds))}
		kafkatest.Must(b, producer.ProduceSync(b.Context(), r).FirstErr())
		readTo(b, feeds[r.Partition], r.Offset+1)
	}
}

func TestTwoFeedsOfAPartitionBothSeeItsSilence(t *testing.T) {
	t.Parallel()
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	p := kafka.Partition{Topic: w.Topic(t, 1)}
	r := newReader(w, tight)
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

func TestEmptyUntilFollowsTheGivenClock(t *testing.T) {
	t.Parallel()
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 1)
	clock := clockwork.NewFakeClockAt(time.UnixMilli(testEpoch))
	options := tight
	options.Now = clock.Now
	f := open(w, options, topic, 0)
	kafkatest.Eventually(t, "the log is known to be empty", func() bool { return f.EmptyUntil(0).Equal(clock.Now()) })

	// Fetching goes on, and replies count, while the clock stands still.
	w.Produce(t, topic, kafkatest.Sample(0, 1, 10)...)
	readTo(t, f, 1)
	if until := f.EmptyUntil(0); !until.IsZero() {
		t.Errorf("a log with a record was empty until %v", until)
	}
	clock.Advance(time.Hour)
	kafkatest.Eventually(t, "the time moves on", func() bool { return f.EmptyUntil(1).Equal(clock.Now()) })
}
