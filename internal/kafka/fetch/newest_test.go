package fetch

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func TestNewestMergesPartitionsAndKeepsEachInOrder(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 3) // the last stays empty
	start := time.Now()
	record := func(partition int32, second time.Duration, value string) *kgo.Record {
		return &kgo.Record{Partition: partition, Timestamp: start.Add(second * time.Second), Value: []byte(value)}
	}
	w.Produce(t, topic,
		record(0, 1, "a"), record(0, 4, "c"), record(0, 2, "d"),
		record(1, 3, "b"), record(1, 5, "e"))

	for count, want := range map[int]string{1: "e", 4: "bcde", 10: "abcde"} {
		var got string
		err := Newest(t.Context(), w.Conn, topic, count, tight, func(b *kafka.Batch) error {
			got += string(b.Record(0).Value)
			return nil
		})
		if err != nil || got != want {
			t.Errorf("the newest %d: got %q, %v; want %q", count, got, err, want)
		}
	}
}

func TestNewestRecordsAreFoundBeforeAnAbortAndKeepTheirOrder(t *testing.T) {
	w := kafkatest.Shared(t)
	ctx := t.Context()
	topic := w.Topic(t, 1)
	now := time.Now()
	w.Produce(t, topic, &kgo.Record{Timestamp: now}, &kgo.Record{Timestamp: now.Add(-10 * time.Minute)})
	producer := w.Client(t, kgo.TransactionalID(topic), kgo.DefaultProduceTopic(topic))
	aborted := make([]*kgo.Record, 50)
	for i := range aborted {
		aborted[i] = &kgo.Record{}
	}
	err := errors.Join(
		producer.BeginTransaction(),
		producer.ProduceSync(ctx, aborted...).FirstErr(),
		producer.EndTransaction(ctx, kgo.TryAbort),
	)

	var got []int64
	err = errors.Join(err, Newest(ctx, w.Conn, topic, 20, tight, func(b *kafka.Batch) error {
		got = append(got, b.Offset(0))
		return nil
	}))
	if err != nil || !slices.Equal(got, []int64{0, 1}) {
		t.Errorf("got the offsets %v, and %v", got, err)
	}
}
