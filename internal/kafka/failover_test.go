//go:build apachekafka

package kafka

import (
	"os"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestTheCoordinatorCrashesWithItsPartitions(t *testing.T) {
	const partitions, each = 6, 200
	cluster, err := sandbox.StartApacheKafka(t.Context(), os.Getenv(sandboxtest.ClasspathVariable), 3)
	must(t, err)
	t.Cleanup(func() { must(t, cluster.Close()) })
	w := newWorld(t, &sandboxtest.Cluster{Addrs: cluster.Addrs()}, nil)
	topic := w.Topic(t, partitions)
	g := w.join(topic)
	feeds := w.openAll(tight, topic)
	awaitAssignment(t, g, partitions)

	passOn := func(end int64) {
		var want [partitions][]*kgo.Record
		for p := range want {
			want[p] = sample(int32(p), each, 100)
		}
		w.Produce(t, topic, slices.Concat(want[:]...)...)
		for p, f := range feeds {
			wantRecords(t, readTo(t, f, end), want[p])
		}
	}
	passOn(each)
	coordinator := w.Admin(t).FindGroupCoordinators(t.Context(), topic)[topic]
	must(t, coordinator.Err)
	must(t, cluster.Crash(int(coordinator.NodeID)))
	passOn(2 * each)
	must(t, g.Confirm(t.Context()))
	w.awaitRecovery()
}
