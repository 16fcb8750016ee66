package produce

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func awaitObstacle(w *kafkatest.World, p *Producer, texts ...string) {
	w.T.Helper()
	kafkatest.Eventually(w.T, "the obstacle has "+strings.Join(texts, " and "), func() bool {
		err := p.Obstacle()
		lacks := func(text string) bool { return !strings.Contains(err.Error(), text) }
		return err != nil && !slices.ContainsFunc(texts, lacks)
	})
}

func TestObstacleNamesThePartitionTheBrokerAndTheCause(t *testing.T) {
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	p := newProducer(w, w.Topic(t, 3), "lz4")
	failure := failProduce(kerr.NotEnoughReplicas, -1)
	failure.Partitions = []int32{2}
	handle := w.Fake.Fault(failure)
	done := deliverLater(w, p, messages(100))
	awaitObstacle(w, p, "partition 2", w.Addrs[0], "Not Enough Replicas")
	handle.Remove()
	<-done
	kafkatest.Must(t, p.Obstacle())
}

func TestObstacleTellsOfThrottling(t *testing.T) {
	t.Parallel()
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 1)
	w.Fake.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		reply := r.ResponseKind().(*kmsg.ProduceResponse)
		reply.ThrottleMillis = 1000
		reply.Topics = []kmsg.ProduceResponseTopic{{Topic: topic, Partitions: []kmsg.ProduceResponseTopicPartition{{}}}}
		return reply, nil, true
	})
	p := newProducer(w, topic, "lz4")
	deliver(w, p, messages(1))
	kafkatest.Must(t, p.Obstacle()) // nothing waits yet
	done := deliverLater(w, p, messages(1))
	awaitObstacle(w, p, "partition 0", w.Addrs[0], "throttles the producer for 1s")
	<-done
	wantLoggedOnce(w, "throttles the output")
}

// testLeaderless is for a topic of two partitions, of which the second loses and regains its leader.
func testLeaderless(w *kafkatest.World, topic string, lose, regain func()) {
	p := newProducer(w, topic, "lz4")
	all := messages(400)
	keyless := all[:300]
	for i := range keyless {
		keyless[i].Key = nil
	}
	deliver(w, p, keyless[:100])
	lose()
	deliver(w, p, keyless[100:200]) // the old leader is tried first
	deliver(w, p, keyless[200:])
	wantLoggedOnce(w, "without a key go to the others")

	done := deliverLater(w, p, all[300:])
	awaitObstacle(w, p, "partition 1", "no leader")
	w.AwaitOutage("no leader")
	regain()
	<-done
	kafkatest.Must(w.T, p.Obstacle())

	_, records := consume(w, topic)
	seen := map[string]bool{}
	for _, r := range records {
		seen[string(r.Headers[0].Value)] = true
	}
	if len(records) != len(all) || len(seen) != len(all) {
		w.T.Errorf("got %d messages with %d IDs, want %d", len(records), len(seen), len(all))
	}
}

func TestOnlyMessagesWithAKeyWaitForALeader(t *testing.T) {
	t.Parallel()
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	w.SetTimeout(time.Second)
	topic := w.Topic(t, 2)
	healthy, err := kmsg.NewPtrMetadataRequest().RequestWith(t.Context(), w.Client(t))
	kafkatest.Must(t, err)
	var leaderless atomic.Bool
	w.Fake.ControlKey(kmsg.Metadata.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		if !leaderless.Load() {
			return nil, nil, false
		}
		reply := *healthy
		reply.Version = r.GetVersion()
		for i := range reply.Topics[0].Partitions {
			if partition := &reply.Topics[0].Partitions[i]; partition.Partition == 1 {
				partition.Leader = -1
			}
		}
		return &reply, nil, true
	})
	failure := failProduce(kerr.NotLeaderForPartition, -1)
	failure.Partitions = []int32{1}
	failure.When = func(kmsg.Request) bool { return leaderless.Load() }
	w.Fake.Fault(failure)
	testLeaderless(w, topic, func() { leaderless.Store(true) }, func() { leaderless.Store(false) })
}
