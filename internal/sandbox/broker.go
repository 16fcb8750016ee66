package sandbox

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
)

// minSessionTimeout lets a test see a group lose a member without waiting Kafka's usual 6 s.
const minSessionTimeout = 100 * time.Millisecond

// A Broker is a cluster of three Kafka brokers inside this process. It speaks the real protocol,
// with consumer groups and transactions.
type Broker struct {
	cluster *kfake.Cluster
	close   func() error
}

// StartBroker starts the brokers on free loopback ports. Like Apache Kafka, they create a missing
// topic for a client that asks them to. Their records are kept in a temporary folder, so that a
// backlog does not count against this process's memory limit.
func StartBroker(ctx context.Context) (*Broker, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	ws, err := newWorkspace("broker", nil)
	if err != nil {
		return nil, err
	}
	cluster, err := kfake.NewCluster(
		kfake.NumBrokers(3),
		kfake.DataDir(ws.dir),
		kfake.AllowAutoTopicCreation(),
		kfake.DefaultNumPartitions(1),
		kfake.GroupMinSessionTimeout(minSessionTimeout),
		// Deleting records frees space a whole segment at a time.
		kfake.BrokerConfigs(map[string]string{"log.segment.bytes": "8388608"}),
	)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start the embedded broker: %w", err), ws.close())
	}
	return &Broker{cluster, sync.OnceValue(func() error {
		cluster.Close()
		return ws.close()
	})}, nil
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

// Close stops the brokers and removes their records. Further calls do nothing.
func (b *Broker) Close() error { return b.close() }
