package sandbox

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
)

// minSessionTimeout lets a test see a group lose a member without waiting Kafka's usual 6 s.
const minSessionTimeout = 100 * time.Millisecond

// A Broker is a cluster of three Kafka brokers inside this process, which keeps its records in
// memory. It speaks the real protocol, with consumer groups and transactions.
type Broker struct {
	cluster *kfake.Cluster
}

// StartBroker starts the brokers on free loopback ports. Like Apache Kafka, they create a missing
// topic for a client that asks them to.
func StartBroker(ctx context.Context) (*Broker, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	cluster, err := kfake.NewCluster(
		kfake.NumBrokers(3),
		kfake.AllowAutoTopicCreation(),
		kfake.DefaultNumPartitions(1),
		kfake.GroupMinSessionTimeout(minSessionTimeout),
		// Memory is freed a whole segment at a time when records are deleted.
		kfake.BrokerConfigs(map[string]string{"log.segment.bytes": "1048576"}),
	)
	if err != nil {
		return nil, fmt.Errorf("start the embedded broker: %w", err)
	}
	return &Broker{cluster}, nil
}

// Addrs returns each broker's host:port.
func (b *Broker) Addrs() []string { return b.cluster.ListenAddrs() }

// CreateTopic creates a topic, which is ready on return.
func (b *Broker) CreateTopic(ctx context.Context, name string, partitions int) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := b.cluster.CreateTopic(name, int32(partitions), nil); err != nil {
		return fmt.Errorf("create topic %s: %w", name, err)
	}
	return nil
}

// Close stops the brokers and drops their records.
func (b *Broker) Close() { b.cluster.Close() }
