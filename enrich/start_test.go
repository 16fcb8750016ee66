package enrich_test

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// produceAt writes a record with a Kafka timestamp.
func (w *world) produceAt(partition int32, at time.Time, value string) {
	w.t.Helper()
	w.kafka.Produce(w.t, w.topic, &kgo.Record{Partition: partition, Timestamp: at, Value: []byte(value)})
}

func hoursAgo(hours time.Duration) time.Time { return time.Now().Add(-hours * time.Hour) }

func TestStartAtATime(t *testing.T) {
	t.Parallel()
	from := hoursAgo(24).Truncate(time.Second)
	for _, start := range []string{"25h", from.Format(time.RFC3339)} {
		t.Run(start, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 3, shop)
			w.produceAt(0, hoursAgo(30), sale(1, 1))
			w.produceAt(0, from, sale(2, 1))
			w.produceAt(0, hoursAgo(40), sale(3, 1)) // behind one that is late enough
			w.produceAt(1, hoursAgo(30), sale(4, 1))
			w.runToEnd(shopPipeline("start: "+start, ""))
			w.want(ids, "2;3")

			// From now on only the checkpoints count.
			w.produceAt(1, hoursAgo(50), sale(5, 1))
			w.produceAt(2, hoursAgo(50), sale(6, 1))
			w.runToEnd(shopPipeline("start: 1s", ""))
			w.want(ids, "2;3;5;6")
		})
	}
}

func TestEachStreamOfAJoinStartsAtItsOwnTime(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "")
	w.produceAt(0, hoursAgo(5), `{"id": 1}`)
	w.produceAt(0, hoursAgo(2), `{"id": 2}`)
	w.of("payments").produceAt(0, hoursAgo(5), `{"id": 10, "ref": 2}`)
	w.of("payments").produceAt(0, hoursAgo(3), `{"id": 11, "ref": 1}`)
	w.of("payments").produceAt(0, hoursAgo(3), `{"id": 12, "ref": 2}`)
	w.runToEnd(w.withTopics(`
streams:
  - {name: ord, topic: $orders, start: 150m}
  - {name: payment, topic: $payments, start: 4h, join: {key: {ref: ord.id}, within: 4h}}
output: {table: fact, columns: {ord: ord.id, payment: payment.id}}`))
	w.want(pairs, "2|12")
}
