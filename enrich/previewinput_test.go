package enrich

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestNewestRecordsAreFoundBeforeAnAbortAndKeepTheirOrder(t *testing.T) {
	t.Parallel()
	cluster := sandboxtest.Kafka(t)
	ctx := t.Context()
	topic := cluster.Topic(t, 1)
	now := time.Now()
	cluster.Produce(t, topic, &kgo.Record{Timestamp: now}, &kgo.Record{Timestamp: now.Add(-10 * time.Minute)})
	producer := cluster.Client(t, kgo.TransactionalID(topic), kgo.DefaultProduceTopic(topic))
	aborted := make([]*kgo.Record, 50)
	for i := range aborted {
		aborted[i] = &kgo.Record{}
	}
	err := errors.Join(producer.BeginTransaction(), producer.ProduceSync(ctx, aborted...).FirstErr(), producer.EndTransaction(ctx, kgo.TryAbort))

	client := conn.NewClient(conn.Config{Brokers: cluster.Addrs})
	defer client.Close()
	var got []int64
	err = errors.Join(err, readNewest(ctx, client, topic, 20, budget{fetch: 1 << 20, batch: 16 << 10}, func(b *kafka.Batch) error {
		got = append(got, b.Offset(0))
		return nil
	}))
	if err != nil || !slices.Equal(got, []int64{0, 1}) {
		t.Errorf("got the offsets %v, and %v", got, err)
	}
}
