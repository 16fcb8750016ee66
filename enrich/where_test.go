package enrich_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

func TestWhereSkipsBeforeAllElse(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int, at timestamptz)")
	w.produce(0,
		`{"kind":"sale","id":1,"n":1,"at":1000}`,
		`{"kind":"view","id":2,"n":1,"at":"never"}`,
		`{"id":3,"n":1}`,
		`{"kind":"view","id":4,"n":"many"}`,
		`{"kind":"sale","id":5,"n":"many"}`,
		`{"kind":"sale","id":6,"n":1,"at":"never"}`)
	other := []kgo.RecordHeader{{Key: "type", Value: []byte("ping")}}
	w.kafka.Produce(t, w.topic, &kgo.Record{Value: []byte("no JSON"), Headers: other})
	const file = `
streams:
  - name: e
    topic: $TOPIC
    times: {at: epoch_ms}
    where: e.n * 2 > 0 and e.kind == "sale" and (e._headers.type ?? "") != "ping"
output: {table: fact, columns: {id: e.id, at: e.at}}`
	in := w.start(file)
	w.await("select kafka_offset, reason, left(detail, 6) from enrichd.dead_letters order by 1",
		"4|bad_value|where:;5|bad_value|field ")
	w.eventually("four are skipped", func() bool { return in.status().Skipped["where"] == 4 })
	in.stop()

	in = w.start(strings.Replace(file, `e.kind == "sale"`, "e.id < 5", 1))
	in.wantReplay("{}", 2, 0)
	w.eventually("the replayed ones are skipped", func() bool { return in.status().Skipped["where"] == 2 })
	w.want("select id, (select count(*) from enrichd.dead_letters) from fact", "1|0")
}

func TestWhereLosesNoDelete(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int primary key);
		insert into fact select generate_series(1, 7)`)
	event := func(id int, before string) *kgo.Record {
		value := fmt.Sprintf(`{"op":"d","before":{"id":%d%s}}`, id, before)
		return &kgo.Record{Key: fmt.Appendf(nil, `{"id":%d}`, id), Value: []byte(value)}
	}
	w.kafka.Produce(t, w.topic,
		event(1, `,"kind":"sale","note":"x"`),
		event(2, `,"kind":"view","note":"x"`),
		event(3, `,"kind":null,"note":"x"`),
		event(4, `,"kind":null,"note":null`),
		event(5, `,"kind":"","note":""`),
		&kgo.Record{Key: []byte("6")},
		&kgo.Record{Key: []byte("7")})
	in := w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium, tombstones: delete, where: e.kind == "sale" && e.id != 7}]
output: {table: fact, upsert_key: id, columns: {id: e.id}}`)
	w.want("select id from fact order by 1", "2;3;7")
	w.want("select count(*) from enrichd.dead_letters", "0")
	in.awaitLog("do not show the fields")
	in.awaitLog("a tombstone has only a key")
}

// The payments' stream never has a record after the first, while its partition is never silent.
func TestSkippedRecordsDoNotHoldAJoinBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int, paid int)")
	w.produce(0,
		`{"kind":"order","id":1,"at":1000}`,
		`{"kind":"view","id":2,"at":99999999}`,
		`{"kind":"view","id":2}`,
		`{"kind":"payment","id":1,"at":1000}`,
		`{"kind":"order","id":2,"at":1001}`)
	w.start(`
streams:
  - {name: o, topic: $TOPIC, where: o.kind == "order", event_time: at, times: {at: epoch_ms}, grace: 0s}
  - name: p
    topic: $TOPIC
    where: p.kind == "payment"
    event_time: at
    times: {at: epoch_ms}
    grace: 0s
    join: {key: {id: o.id}, within: 100ms, type: left}
joins: {idle: 1s}
output: {table: fact, columns: {id: o.id, paid: p.id}}`)
	w.eventually("the window has closed", func() bool {
		w.produce(0, `{"kind":"view","id":2}`)
		time.Sleep(50 * time.Millisecond)
		return w.query("select count(*) from fact") == "2"
	})
	w.want("select id, paid from fact order by 1", "1|1;2|NULL")
	w.want("select count(*) from enrichd.dead_letters", "0")
}
