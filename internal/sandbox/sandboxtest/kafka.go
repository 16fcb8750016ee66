package sandboxtest

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
)

// ClasspathVariable names the environment variable that makes Kafka start Apache Kafka.
// scripts/test-kafka sets it.
const ClasspathVariable = "ENRICHD_TEST_KAFKA_CLASSPATH"

// A Cluster is the Kafka that the test binary shares, so groups need names of their own.
// It creates a missing topic for a client that asks it to.
type Cluster struct {
	Addrs []string
}

var sharedKafka = sync.OnceValues(func() ([]string, error) {
	if classpath := os.Getenv(ClasspathVariable); classpath != "" {
		kafka, err := sandbox.StartApacheKafka(context.Background(), classpath, 1)
		if err != nil {
			return nil, err
		}
		stopAtExit(kafka.Close)
		return kafka.Addrs(), nil
	}
	broker, err := sandbox.StartBroker(context.Background())
	if err != nil {
		return nil, err
	}
	stopAtExit(broker.Close)
	return broker.Addrs(), nil
})

// Kafka returns the shared cluster: three embedded brokers, or one node of Apache Kafka if
// ClasspathVariable is set.
func Kafka(t testing.TB) *Cluster {
	t.Helper()
	addrs, err := sharedKafka()
	if err != nil {
		t.Fatal(err)
	}
	return &Cluster{Addrs: slices.Clone(addrs)}
}

func (c *Cluster) connect(t testing.TB, opts ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append([]kgo.Opt{
		kgo.SeedBrokers(c.Addrs...),
		kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.MetadataMinAge(10 * time.Millisecond),
	}, opts...)...)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

// Client returns a client that is closed when the test ends. Unless an option says otherwise, it
// writes each record to the partition that the record names.
func (c *Cluster) Client(t testing.TB, opts ...kgo.Opt) *kgo.Client {
	t.Helper()
	client := c.connect(t, opts...)
	t.Cleanup(client.Close)
	return client
}

// Admin returns an admin client that is closed when the test ends.
func (c *Cluster) Admin(t testing.TB) *kadm.Client {
	t.Helper()
	return kadm.NewClient(c.Client(t))
}

var (
	topics     atomic.Int64
	notInTopic = regexp.MustCompile(`[^a-zA-Z0-9]+`)
)

// Topic creates a topic with a new name, waits until each partition's leader answers for it, and
// returns the name. Each config is like "cleanup.policy=compact".
func (c *Cluster) Topic(t testing.TB, partitions int, configs ...string) string {
	t.Helper()
	name := fmt.Sprintf("%.60s-%d", notInTopic.ReplaceAllString(t.Name(), "-"), topics.Add(1))
	settings := map[string]*string{}
	for _, config := range configs {
		key, value, ok := strings.Cut(config, "=")
		if !ok {
			t.Fatalf("topic config %q is not key=value", config)
		}
		settings[key] = &value
	}
	client := c.connect(t)
	defer client.Close()
	admin := kadm.NewClient(client)
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	if _, err := admin.CreateTopic(ctx, int32(partitions), -1, settings, name); err != nil {
		t.Fatalf("create topic %s: %v", name, err)
	}
	for {
		ends, err := admin.ListEndOffsets(ctx, name)
		if err = cmp.Or(err, ends.Error()); err == nil && len(ends[name]) == partitions {
			return name
		}
		if ctx.Err() != nil {
			t.Fatalf("topic %s has no leaders: %v", name, err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Produce writes each record to the partition that it names (0 if it names none), in order, and
// waits for the acknowledgements. It fills in the records' Topic and Offset.
func (c *Cluster) Produce(t testing.TB, topic string, records ...*kgo.Record) {
	t.Helper()
	batchBytes := 1_000_000 // what a topic takes by default
	for _, r := range records {
		r.Topic = topic
		batchBytes = max(batchBytes, len(r.Key)+len(r.Value)+4096)
	}
	client := c.connect(t, kgo.ProducerBatchMaxBytes(int32(batchBytes)))
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	if err := client.ProduceSync(ctx, records...).FirstErr(); err != nil {
		t.Fatalf("produce to %s: %v", topic, err)
	}
}
