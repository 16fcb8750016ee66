//go:build apachekafka && kafkaservers

package fetch

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/sandbox"
)

// startTieredKafka starts the last release that takes a fetch's wait as the deadline of a remote read.
func startTieredKafka(t *testing.T) *kafkatest.World {
	resolve := exec.CommandContext(t.Context(), "../../../scripts/test-kafka", "--classpath")
	resolve.Env = append(os.Environ(), "KAFKA_VERSION=3.7.2")
	resolve.Stderr = t.Output()
	resolved, err := resolve.Output()
	kafkatest.Must(t, err)
	classes := t.TempDir()
	classpath := strings.TrimSpace(string(resolved)) + string(os.PathListSeparator) + classes
	compile := exec.CommandContext(t.Context(), "javac", "-cp", classpath, "-d", classes, "testdata/SlowStore.java")
	compile.Stderr = t.Output()
	kafkatest.Must(t, compile.Run())

	cluster, err := sandbox.StartApacheKafka(t.Context(), classpath, 1,
		"remote.log.storage.system.enable=true",
		"remote.log.storage.manager.class.name=SlowStore",
		"remote.log.metadata.manager.listener.name=PLAINTEXT",
		"rlmm.config.remote.log.metadata.topic.replication.factor=1",
		"rlmm.config.remote.log.metadata.topic.num.partitions=1",
		"remote.log.manager.task.interval.ms=200",
		"log.retention.check.interval.ms=200")
	kafkatest.Must(t, err)
	t.Cleanup(func() { kafkatest.Must(t, cluster.Close()) })
	return kafkatest.New(t, conn.Config{Brokers: cluster.Addrs()})
}

// awaitRemote waits until a partition's first records are in remote storage alone.
func awaitRemote(w *kafkatest.World, topic string, partition int32) {
	const earliestLocal = -4
	asked := kmsg.NewListOffsetsRequestTopicPartition()
	asked.Partition = partition
	asked.Timestamp = earliestLocal
	request := kmsg.NewPtrListOffsetsRequest()
	request.Topics = []kmsg.ListOffsetsRequestTopic{{
		Topic: topic, Partitions: []kmsg.ListOffsetsRequestTopicPartition{asked},
	}}
	client := w.Client(w.T)
	kafkatest.Eventually(w.T, "local segments are deleted", func() bool {
		reply, err := request.RequestWith(w.T.Context(), client)
		return err == nil && reply.Topics[0].Partitions[0].Offset > 0
	})
}

func TestKafkaServersTieredStorage(t *testing.T) {
	cluster := startTieredKafka(t)
	for _, speed := range []string{"slow", "glacial"} {
		t.Run(speed, func(t *testing.T) {
			const partitions, count = 2, 300
			w := kafkatest.New(t, conn.Config{Brokers: cluster.Addrs})
			topic := w.Topic(t, partitions, "remote.storage.enable=true", "segment.bytes=100000", "local.retention.bytes=1")
			var want [partitions][]*kgo.Record
			for p := range int32(partitions) {
				want[p] = kafkatest.Sample(p, count, 1000)
				w.ProduceBatched(topic, want[p],
					kgo.ProducerBatchMaxBytes(20_000), kgo.ProducerBatchCompression(kgo.NoCompression()))
			}
			for p := range int32(partitions) {
				awaitRemote(w, topic, p)
			}
			for p, f := range openAll(w, roomy, topic) {
				kafkatest.WantRecords(t, readTo(t, f, count), want[p])
			}
		})
	}
}
