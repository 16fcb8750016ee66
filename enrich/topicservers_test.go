//go:build apachekafka && kafkaservers

package enrich_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestKafkaServersTopicOutput(t *testing.T) {
	k, err := sandbox.StartApacheKafka(t.Context(), os.Getenv(sandboxtest.ClasspathVariable), 1,
		"socket.request.max.bytes=1046528")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = k.Close() })
	cluster := &sandboxtest.Cluster{Addrs: k.Addrs()}

	t.Run("with the request limit of Event Hubs", func(t *testing.T) {
		const count = 8000
		w, out, pipeline := newCopyWorld(t, cluster, count, 1000)
		in := w.runToEnd(pipeline)
		w.wantCopiedOnce(out, count)
		if strings.Contains(in.log.String(), "on a request of") {
			t.Error("a request has failed")
		}
	})

	t.Run("with a quota and four instances", func(t *testing.T) {
		const count = 48_000
		w, out, pipeline := newCopyWorld(t, cluster, count, 40)
		w.must(k.SetQuota(t.Context(), "enrichd", "producer_byte_rate", 100_000))
		// The others join while the first has sent messages for all partitions, and not yet committed them.
		instances := []*instance{w.launch(pipeline, enrich.Options{UntilEnd: true})}
		instances[0].awaitLog("throttles the output")
		for range 3 {
			instances = append(instances, w.launch(pipeline, enrich.Options{UntilEnd: true}))
		}
		logs := ""
		for _, in := range instances {
			select {
			case <-in.done:
				w.must(in.err)
			case <-time.After(5 * patience):
				t.Fatal("the pipeline does not end")
			}
			logs += in.log.String()
		}
		w.wantCopiedOnce(out, count)
		if strings.Contains(logs, "no answer in time") {
			t.Error("throttling was taken for a timeout")
		}
	})
}

// newCopyWorld has count records in four partitions, and a pipeline that copies them to the topic out. Each has a key
// that occurs in no other partition, and a note of some length.
func newCopyWorld(t *testing.T, cluster *sandboxtest.Cluster, count, length int) (w *world, out, pipeline string) {
	db := sandboxtest.Database(t)
	topic := cluster.Topic(t, 4)
	w = &world{t: t, kafka: cluster, topic: topic, db: db, name: topic, master: db, warehouse: db}
	records := make([]*kgo.Record, count)
	for id := range records {
		value := fmt.Appendf(nil, `{"id":%d,"key":%d,"note":"%*s"}`, id, id%100, length, "")
		records[id] = &kgo.Record{Topic: topic, Partition: int32(id % 4), Value: value}
	}
	w.must(cluster.Client(t).ProduceSync(t.Context(), records...).FirstErr())
	out = cluster.Topic(t, 6)
	return w, out, `
streams: [{name: e, topic: $TOPIC}]
memory: 32MiB
output: {topic: ` + out + `, message_key: e.key, compression: none, columns: {id: e.id, note: e.note}}`
}

// wantCopiedOnce checks that out has each record once, and those of a key in order.
func (w *world) wantCopiedOnce(out string, count int) {
	ends, err := w.kafka.Admin(w.t).ListEndOffsets(w.t.Context(), out)
	w.must(err)
	total := 0
	for _, end := range ends[out] {
		total += int(end.Offset)
	}
	if total != count {
		w.t.Fatalf("%d records became %d messages", count, total)
	}
	seen := map[string]int{} // by key
	for _, r := range w.consume(out, count) {
		key := string(r.Key)
		var id int
		_, err := fmt.Sscanf(string(r.Value), `{"id":%d,`, &id)
		w.must(err)
		if id/100 != seen[key] {
			w.t.Fatalf("id %d comes after %d others with key %s", id, seen[key], key)
		}
		seen[key]++
	}
}
