//go:build unix && apachekafka

// These tests need Apache Kafka: scripts/test-kafka ./internal/sandbox/...

package sandbox

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

var classpath = os.Getenv("ENRICHD_TEST_KAFKA_CLASSPATH")

func init() {
	ownable["kafka"] = func() (string, int, string, error) {
		k, err := StartApacheKafka(context.Background(), classpath, 1)
		if err != nil {
			return "", 0, "", err
		}
		return k.ws.dir, k.nodes[0].pid, k.Addrs()[0], nil
	}
}

func TestApacheKafkaDoesNotOutliveAKilledOwner(t *testing.T) {
	o := startOwner(t, "kafka")
	if !running(o.server) {
		t.Fatal("the node does not count as running")
	}
	check(t, o.cmd.Process.Kill())
	o.awaitCleanUp(t)
}

func TestThreeNodesSurviveTheLossOfOne(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	k, err := StartApacheKafka(ctx, classpath, 3)
	check(t, err)
	defer k.Close()
	client, err := kgo.NewClient(kgo.SeedBrokers(k.Addrs()...), kgo.DefaultProduceTopic("t"),
		kgo.MetadataMinAge(100*time.Millisecond), kgo.UnknownTopicRetries(-1))
	check(t, err)
	defer client.Close()
	admin := kadm.NewClient(client)
	_, err = admin.CreateTopic(ctx, 1, -1, nil, "t")
	check(t, err)
	check(t, client.ProduceSync(ctx, kgo.StringRecord("before")).FirstErr())

	topics, err := admin.ListTopics(ctx, "t")
	check(t, err)
	leader := int(topics["t"].Partitions[0].Leader)
	check(t, k.Crash(leader))
	after, err := client.ProduceSync(ctx, kgo.StringRecord("after")).First()
	check(t, err)
	if after.Offset != 1 {
		t.Errorf("the second record has offset %d", after.Offset)
	}
	check(t, k.Start(leader))
}
