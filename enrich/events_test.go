package enrich_test

import (
	"encoding/binary"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

// producePairs writes pairs of a key and a value to partition 0. An empty value is a tombstone.
func (w *world) producePairs(messages ...[2]string) {
	w.t.Helper()
	records := make([]*kgo.Record, len(messages))
	for i, m := range messages {
		records[i] = &kgo.Record{Key: []byte(m[0])}
		if m[1] != "" {
			records[i].Value = []byte(m[1])
		}
	}
	w.kafka.Produce(w.t, w.topic, records...)
}

func bigEndian(n uint64) string { return string(binary.BigEndian.AppendUint64(nil, n)) }

func TestFlattenedEventsMirrorATable(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id bigint primary key, n int, body text)")
	w.producePairs(
		[2]string{bigEndian(0), `{"id":0,"n":1,"body":"zero","__deleted":"false"}`},
		[2]string{bigEndian(1), `{"id":1,"n":1,"body":"long","__deleted":"false"}`},
		[2]string{bigEndian(1 << 24), `{"id":16777216,"n":1,"body":"its key looks framed"}`},
		[2]string{bigEndian(1), `{"id":1,"n":2,"body":"__debezium_unavailable_value","__deleted":"false"}`},
		[2]string{bigEndian(0), `{"id":0,"n":0,"body":"","__deleted":"true"}`},
		[2]string{bigEndian(1 << 24), ""},
		[2]string{"1", ""})
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium-flat, key_format: int64, tombstones: delete}]
output: {table: fact, upsert_key: id, columns: {id: e.id, n: e.n, body: e.body}}`)
	w.want("table fact", "1|2|long")
	w.want("select kafka_offset, reason, detail ~ 'key_format' from enrichd.dead_letters", "6|bad_value|t")
}

func TestFlattenedEventsWithoutTheirEnvelope(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, n int, body text, tag text)")
	w.produce(0,
		`{"id":1,"n":1,"body":"long","doc":{"tag":"t"},"__deleted":"false"}`,
		`{"id":1,"n":2,"body":"__debezium_unavailable_value","doc":"__debezium_unavailable_value","__deleted":"false"}`)
	in := w.runToEnd(`
streams: [{name: e, topic: $TOPIC}]
output: {table: fact, upsert_key: id, columns: {id: e.id, n: e.n, body: e.body, tag: e.doc.tag}}`)
	w.want("table fact", "1|2|long|t")
	in.awaitLog("envelope: debezium-flat")
}

func TestAFillerDeletesNoOtherRow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (seat int primary key, id int, lsn int)")
	w.producePairs(
		[2]string{`{"id":1}`, `{"op":"c","after":{"id":1,"seat":0},"source":{"lsn":10}}`},
		[2]string{`{"id":2}`, `{"op":"c","after":{"id":2,"seat":7},"source":{"lsn":11}}`},
		[2]string{`{"id":2}`, `{"op":"d","before":{"id":2,"seat":0}}`})
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: seat, columns: {seat: e.seat, id: e.id, lsn: e._source.lsn}}`)
	w.want("select * from fact order by 1", "0|1|10;7|2|11")
	w.want("select kafka_offset, detail ~ 'REPLICA IDENTITY FULL' from enrichd.dead_letters", "2|t")
}

func TestAnUnreadableKeyIsNoMiss(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (label text);
		create table items (sku text primary key, label text); insert into items values ('a', 'bolt')`)
	w.producePairs([2]string{"a", "{}"}, [2]string{"Struct{sku=a}", "{}"}, [2]string{`{"sku":"a"}`, "{}"})
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: item, table: items, key: {sku: e._key}, on_miss: drop}]
output: {table: fact, columns: {label: item.label}}`)
	w.want("table fact", "bolt")
	w.want("select count(*) from enrichd.dead_letters where reason = 'bad_value' and detail ~ 'key_format'", "2")
}

func TestNaNIsKeptAsPostgreSQLKeepsIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (f float8, n numeric, list float8[], doc jsonb)")
	w.produce(0, `{"schema": {"type": "struct", "fields": []}, "payload": {"f": -Infinity, "n": NaN, "list": [1, NaN]}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, nan: keep}]
output: {table: fact, columns: {f: e.f, n: e.n, list: e.list, doc: e.list}}`)
	w.wantSame("table fact",
		"select '-Infinity'::float8, 'NaN'::numeric, '{1,NaN}'::float8[], to_jsonb('{1,NaN}'::float8[])")
}

func TestAColumnIsDecodedWhereAnExpressionChoosesIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int, doc jsonb, data bytea)")
	w.produce(0,
		`{"op":"c","after":{"id":1,"doc":"{\"a\": 1}","data":"AAE="}}`,
		`{"op":"c","after":{"id":2,"doc":null,"data":"AAE="}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output:
  table: fact
  columns: {id: e.id, doc: "e.doc ?? {}", data: 'let d = e.data; e.id == 1 ? d : "text"'}`)
	w.want("select id, doc, encode(data, 'hex') from fact order by 1", `1|{"a": 1}|0001;2|{}|74657874`)
}

func TestADeleteThatMayHaveAFillerRemovesARowOrIsADeadLetter(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int, region int, primary key (id, region));
		insert into fact values (1, 0), (2, 3), (3, 3), (4, 0)`)
	w.producePairs(
		[2]string{`{"id":1}`, `{"op":"d","before":{"id":1,"region":0}}`},
		[2]string{`{"id":2}`, `{"op":"d","before":{"id":2,"region":0}}`},
		[2]string{`{"id":3}`, `{"op":"d","before":{"id":3,"region":0,"active":true}}`},
		[2]string{`{"id":4}`, `{"op":"d","before":{"id":4,"region":0,"active":true}}`})
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: [id, region], columns: {id: e.id, region: e.region}}`)
	w.want("select * from fact order by id", "2|3;3|3")
	w.want("select kafka_offset, reason from enrichd.dead_letters where detail ~ 'IDENTITY FULL' order by 1",
		"1|bad_value;2|bad_value")
}
