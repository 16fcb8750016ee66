//go:build apachekafka

package conn_test

import (
	"os"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestTheCoordinatorCrashesWithItsPartitions(t *testing.T) {
	const partitions, each = 6, 200
	cluster, err := sandbox.StartApacheKafka(t.Context(), os.Getenv(sandboxtest.ClasspathVariable), 3)
	kafkatest.Must(t, err)
	t.Cleanup(func() { kafkatest.Must(t, cluster.Close()) })
	w := kafkatest.New(t, conn.Config{Brokers: cluster.Addrs()})
	topic := w.Topic(t, partitions)
	g := join(w, topic)
	r := newReader(w)
	id := w.Describe(topic).ID
	var feeds []*fetch.Feed
	for index := range int32(partitions) {
		feeds = append(feeds, r.Open(kafka.Partition{Topic: topic, Index: index}, id, 0))
	}
	kafkatest.AwaitAssignment(t, g, partitions)

	passOn := func(end int64) {
		var want [partitions][]*kgo.Record
		for p := range want {
			want[p] = kafkatest.Sample(int32(p), each, 100)
		}
		w.Produce(t, topic, slices.Concat(want[:]...)...)
		for p, f := range feeds {
			kafkatest.WantRecords(t, readTo(t, r, f, end), want[p])
		}
	}
	passOn(each)
	coordinator := w.Admin(t).FindGroupCoordinators(t.Context(), topic)[topic]
	kafkatest.Must(t, coordinator.Err)
	kafkatest.Must(t, cluster.Crash(int(coordinator.NodeID)))
	passOn(2 * each)
	kafkatest.Must(t, g.Confirm(t.Context()))
	w.AwaitRecovery()
}
