//go:build apachekafka && kafkaservers

package produce

import (
	"os"
	"testing"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestKafkaServersProducer(t *testing.T) {
	const requestLimit = 200_000
	k, err := sandbox.StartSplitApacheKafka(t.Context(), os.Getenv(sandboxtest.ClasspathVariable), 2,
		"socket.request.max.bytes=200000", "default.replication.factor=1", "min.insync.replicas=1",
		"offsets.topic.replication.factor=1")
	kafkatest.Must(t, err)
	t.Cleanup(func() { kafkatest.Must(t, k.Close()) })
	direct := conn.Config{Brokers: k.Addrs()[:1]}

	t.Run("requests shrink to the limit", func(t *testing.T) {
		const shrinksOfEachBroker = 3
		testRequestLimit(kafkatest.New(t, direct), requestLimit, 2*shrinksOfEachBroker)
	})

	t.Run("a lost reply repeats nothing", func(t *testing.T) {
		proxy := k.Proxies()[0]
		w := kafkatest.New(t, conn.Config{Brokers: []string{proxy.Addr()}})
		kafkatest.Must(t, k.CreateTopicOn(t.Context(), "unanswered", []int32{0}))
		all := messages(200)
		all[150].Value = []byte("lose the reply")
		p := newProducer(w, "unanswered", "none")
		deliver(w, p, all[:100])
		proxy.DropReply("lose the reply")
		deliver(w, p, all[100:])
		w.AwaitRecovery()
		wantOnce(w, "unanswered", all)
	})

	t.Run("an internal topic is fatal", func(t *testing.T) {
		w := kafkatest.New(t, direct)
		kafkatest.Eventually(t, "the topic of offsets exists", func() bool {
			_, err := w.Conn.Coordinator(t.Context(), "any")
			return err == nil
		})
		wantFatal(w, newProducer(w, "__consumer_offsets", "lz4"), "change output.topic")
	})

	t.Run("only messages with a key wait for a leader", func(t *testing.T) {
		w := kafkatest.New(t, direct)
		kafkatest.Must(t, k.CreateTopicOn(t.Context(), "leaderless", []int32{0}, []int32{1}))
		kafkatest.Eventually(t, "both leaders answer", func() bool {
			_, err := w.Conn.Spans(t.Context(), "leaderless")
			return err == nil
		})
		testLeaderless(w, "leaderless",
			func() { kafkatest.Must(t, k.Crash(1)) },
			func() { kafkatest.Must(t, k.Start(1)) })
	})
}
