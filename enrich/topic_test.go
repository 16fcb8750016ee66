package enrich_test

import (
	"context"
	"encoding/base64"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

func (w *world) consume(topic string, count int) (records []*kgo.Record) {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), patience)
	defer cancel()
	client := w.kafka.Client(w.t, kgo.ConsumeTopics(topic))
	for len(records) < count {
		fetches := client.PollFetches(ctx)
		w.must(fetches.Err())
		records = append(records, fetches.Records()...)
	}
	return records
}

// incompressible returns text of which no codec can make fewer than n bytes.
func incompressible(n int) string {
	noise := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	return base64.StdEncoding.EncodeToString(noise)
}

func firstHeader(r *kgo.Record) string { return r.Headers[0].Key + " " + string(r.Headers[0].Value) }

func TestTopicOutputRepeatsWithEqualIDs(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, `create table items (id int, price numeric(20, 2)); create index on items (id);
		insert into items values (1, 12345678901234567.80), (2, 1), (2, 2), (2, 3)`)
	out := w.kafka.Topic(t, 3, "max.message.bytes=20000")
	w.produceRows("select g % 2 p, g id, 1 + g % 2 item, g % 10 as key from generate_series(1, 1000) g")
	w.produce(0, `{"id":0,"item":2,"note":"`+incompressible(30000)+`"}`, `{"id":0,"item":1,"note":"\ud800"}`)
	pipeline := `
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: item, table: items, key: {id: e.item}}]
output: {topic: ` + out + `, message_key: e.key, columns: {id: e.id, price: item.price, note: e.note}}`
	if got := w.runToEnd(pipeline).Progress(); got.Rows != 2000 || got.DeadLetters != 2 {
		t.Errorf("got %+v, want 2000 rows and 2 dead letters", got)
	}
	w.want("select reason from enrichd.dead_letters order by kafka_offset", "rejected;bad_value")

	first := map[string]string{}
	lastID := map[string]int{} // by key
	partitioner := kgo.StickyKeyPartitioner(nil).ForTopic(out)
	for _, r := range w.consume(out, 2000) {
		var id int
		_, err := fmt.Sscanf(string(r.Value), `{"id":%d,`, &id)
		w.must(err)
		key := string(r.Key)
		if id < lastID[key] {
			t.Fatalf("%s with key %s comes after id %d", r.Value, key, lastID[key])
		}
		if int(r.Partition) != partitioner.Partition(r, 3) {
			t.Fatalf("%s with key %s is in partition %d", r.Value, key, r.Partition)
		}
		first[firstHeader(r)] = string(r.Value)
		lastID[key] = id
	}
	got := first[fmt.Sprintf("enrichd-id %s/%s:0:0/0", w.name, w.topic)]
	if len(first) != 2000 || got != `{"id":2,"price":12345678901234567.80,"note":null}` {
		t.Fatalf("%d distinct ids, and the first message is %s", len(first), got)
	}

	// As after a crash before the checkpoint, and with the master's rows in another order.
	w.query("update enrichd.checkpoints set next_offset = 0; update items set price = price where price = 1")
	w.runToEnd(pipeline)
	again := map[string]string{}
	for _, r := range w.consume(out, 4000) {
		again[firstHeader(r)] = string(r.Value)
	}
	if !maps.Equal(first, again) {
		t.Errorf("the repeats differ from the first messages")
	}
}
