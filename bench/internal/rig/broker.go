package rig

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// A Broker is the embedded one or Apache Kafka.
type Broker interface {
	Addrs() []string
	CreateTopic(ctx context.Context, name string, partitions int) error
	Close() error
}

// ApacheKafka returns an Options.StartBroker for one node of Apache Kafka, which needs Java and Maven.
// Settings are lines of server.properties.
func ApacheKafka(settings ...string) func(context.Context) (Broker, error) {
	return func(ctx context.Context) (Broker, error) {
		root, err := Checkout()
		if err != nil {
			return nil, err
		}
		classpath, err := Output(filepath.Join(root, "scripts", "test-kafka"), "--classpath")
		if err != nil {
			return nil, err
		}
		return sandbox.StartApacheKafka(ctx, classpath, 1, settings...)
	}
}

// describeBroker goes by the cluster's id, which is always the same for the embedded broker.
func describeBroker(ctx context.Context, admin *kadm.Client) (string, error) {
	const embeddedClusterID = "kfake"
	meta, err := admin.BrokerMetadata(ctx)
	if err != nil {
		return "", err
	}
	kind := "Apache Kafka"
	if meta.Cluster == embeddedClusterID {
		kind = "embedded"
	}
	return fmt.Sprintf("%s, cluster id %s, nodes %v", kind, meta.Cluster, meta.Brokers.NodeIDs()), nil
}

// Partitions is how many each topic has.
const Partitions = 4

// AppendValue appends the value of a topic's i-th record.
type AppendValue func(dst []byte, i int64) []byte

// Topic creates a topic with some records.
func (r *Rig) Topic(ctx context.Context, topic string, records int64, appendValue AppendValue) error {
	if err := r.Broker.CreateTopic(ctx, topic, Partitions); err != nil {
		return err
	}
	return r.Produce(ctx, topic, 0, records, appendValue)
}

// Produce sends the records numbered from up to to, to each partition in turn, and waits until they are stored.
func (r *Rig) Produce(ctx context.Context, topic string, from, to int64, appendValue AppendValue) error {
	const batchRecords = 10_000
	for ; from < to; from += batchRecords {
		records := make([]kgo.Record, min(batchRecords, to-from))
		pointers := make([]*kgo.Record, len(records))
		values := make([]byte, 0, 100*len(records))
		for j := range records {
			i := from + int64(j)
			start := len(values)
			values = appendValue(values, i)
			records[j] = kgo.Record{Topic: topic, Partition: int32(i % Partitions), Value: values[start:]}
			pointers[j] = &records[j]
		}
		if err := r.Send(ctx, pointers); err != nil {
			return err
		}
	}
	return nil
}

// Send stores records in the topics and partitions that they name.
func (r *Rig) Send(ctx context.Context, records []*kgo.Record) error {
	return r.producer.ProduceSync(ctx, records...).FirstErr()
}

// DeleteTopic frees a topic's space.
func (r *Rig) DeleteTopic(ctx context.Context, topic string) error {
	_, err := kadm.NewClient(r.producer).DeleteTopic(ctx, topic)
	return err
}
