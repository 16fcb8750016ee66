package enrich_test

import (
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
)

func TestUpsertsCompareByTheColumnsCollation(t *testing.T) {
	t.Parallel()
	// A server that is built without ICU, as the downloaded one is, has citext to ignore case.
	w := newWorld(t, 1, `do $$ begin
			create collation anycase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
			create table fact (mail text collate anycase primary key, n int);
		exception when feature_not_supported then
			create extension citext;
			create table fact (mail citext primary key, n int);
		end $$`)
	w.produce(0, `{"op":"c","after":{"mail":"A","n":1}}`, `{"op":"d","before":{"mail":"a"}}`,
		`{"op":"c","after":{"mail":"b","n":2}}`, `{"op":"c","after":{"mail":"B","n":3}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: [mail], columns: {mail: e.mail, n: e.n}}`)
	w.want("select n from fact", "3")
}

func TestABadUpsertCostsOnlyItself(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `
		create table fact (id int primary key, n int check (n > 0), addr inet, created text default 'kept');
		create table items (id int primary key, n int); insert into items values (1, 1), (2, -2), (3, 3)`)
	w.produce(0,
		`{"id":1,"item":1}`,
		`{"id":1,"item":2}`,
		`{"id":2,"item":1}`,
		`{"item":1}`,
		`{"id":3,"item":1}`,
		`{"id":3,"item":3,"addr":"x"}`,
		`{"id":4,"item":1}`)
	w.kafka.Produce(t, w.topic, &kgo.Record{Key: []byte("2")}, &kgo.Record{Key: []byte(`{"id":4}`)}, &kgo.Record{})
	w.produce(0, `{"id":4,"item":3}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, tombstones: delete}]
lookups: [{name: item, table: items, key: {id: e.item}}]
filter: item.n != 0
output: {table: fact, upsert_key: id, columns: {id: e.id, n: item.n, addr: e.addr}}`)
	w.want("select id, n, created from fact order by 1", "1|1|kept;3|1|kept;4|3|kept")
	w.want("select kafka_offset, reason from enrichd.dead_letters order by 1",
		"1|rejected;3|bad_value;5|bad_value;9|bad_value")
}

func TestUpsertNeedsAUniqueIndex(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int, n int)")
	const file = `streams: [{name: e, topic: $TOPIC}]
output: {table: fact, upsert_key: [id], columns: {id: e.id}}`
	const want = "test.yaml:2:36: fact has no unique index on just the columns of upsert_key; " +
		`its owner can run: CREATE UNIQUE INDEX ON public.fact ("id")`
	if err := w.launch(file, enrich.Options{}).wait(); fmt.Sprint(err) != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestATombstonesKeyIsNotUsedForTwoColumns(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (tenant int, id int, primary key (tenant, id))")
	key := []byte("7")
	w.kafka.Produce(t, w.topic,
		&kgo.Record{Key: key, Value: []byte(`{"tenant":7}`)},
		&kgo.Record{Key: key, Value: []byte(`{"tenant":1}`)},
		&kgo.Record{Key: key})
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, tombstones: delete}]
output: {table: fact, upsert_key: [tenant, id], columns: {tenant: e.tenant, id: e._key}}`)
	w.want("select tenant, id from fact order by 1", "1|7;7|7")
	w.want("select kafka_offset, reason from enrichd.dead_letters", "2|bad_value")
}

func TestUpsertsCompareTimesAsStored(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (at timestamptz(0) primary key, v timestamp(0), n int)")
	const file = `
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: [at], version: v, columns: {at: e.at, v: e.v, n: e.n}}`
	w.produce(0, `{"op":"c","after":{"at":"2026-03-04T10:00:00.4Z","v":"2026-03-04T11:00:00.4","n":1}}`,
		`{"op":"u","after":{"at":"2026-03-04T10:00:00.4Z","v":"2026-03-04T11:00:00.1","n":2}}`)
	w.runToEnd(file)
	w.want("select n from fact", "2")
	w.produce(0, `{"op":"d","before":{"at":"2026-03-04T10:00:00.4Z"}}`)
	w.runToEnd(file)
	w.want(count, "0")
}

func TestAMovedRowIsUpdatedInPlace(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (code text primary key, body text, own text default 'new');
		create table notes (code text references fact on update cascade on delete cascade);
		insert into fact values ('a', 'long', 'kept'); insert into notes values ('a')`)
	w.produce(0, `{"op":"u","before":{"code":"a"},"after":{"code":"b","body":"__debezium_unavailable_value"}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: code, columns: {code: e.code, body: e.body}}`)
	w.want("select * from fact, notes", "b|long|kept|b")
}

func TestARowMovesWhereItsKeyCannotBeUpdated(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int generated always as identity primary key, "it's $$ \ found" text)`)
	w.produce(0, `{"op":"c","after":{"id":1,"v":"x"}}`, `{"op":"u","before":{"id":1},"after":{"id":2,"v":"y"}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: id, columns: {id: e.id, 'it''s $$ \ found': e.v}}`)
	w.want("table fact", "2|y")
}

func TestSeveralRowsOfARecordForOneKey(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create extension citext;
		create table tags (item int, tag citext, weight int); create index on tags (item);
		insert into tags values (1, 'red', 1), (1, 'big', 2), (2, 'red', 1), (2, 'RED', 2), (3, 'old', 5), (3, 'old', 5);
		create table fact (item int, tag citext, weight int, primary key (item, tag))`)
	w.produce(0, `{"item":1}`, `{"item":2}`, `{"item":3}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: t, table: tags, key: {item: e.item}}]
output: {table: fact, upsert_key: [item, tag], columns: {item: e.item, tag: t.tag, weight: t.weight}}`)
	w.wantSame("table fact", "select distinct * from tags where item <> 2")
	w.want("select kafka_offset, reason, detail like '%several master rows%' from enrichd.dead_letters", "1|rejected|t")
}

func TestResultsOfAJoinAreUpsertedInTheOrderOfTheirRecords(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "create table latest (id int primary key, at timestamptz, payment int)")
	for second := range 5 {
		w.one("orders", 1, 0, float64(second))
	}
	file := w.withTopics(`
streams:
  - {name: ord, topic: $orders, event_time: at}
  - {name: payment, topic: $payments, event_time: at, join: {key: {ref: ord.id}, within: 1h}}
output: {table: latest, upsert_key: id, columns: {id: ord.id, at: ord.at, payment: payment.id}}`)
	w.runToEnd(file)
	w.add("payments", "values (0, 7, 1, 10, 0), (0, 8, 1, 11, 0)")
	w.runToEnd(file).awaitLog(`should have \"version\"`)
	w.wantSame("table latest", "select 1, max(at), 8 from orders")
}

func TestAnUpsertNoticesANewTrigger(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int primary key, n int); create table history (seq serial, n int)")
	w.start("streams: [{name: e, topic: $TOPIC}]\noutput: {table: fact, upsert_key: id, columns: {id: e.id, n: e.n}}")
	w.query(`create function note() returns trigger language plpgsql as
			'begin insert into history (n) values (new.n); return new; end';
		create trigger note after insert or update on fact for each row execute function note()`)
	w.produce(0, `{"id":1,"n":1}`, `{"id":1,"n":2}`, `{"id":1,"n":3}`)
	w.await("select n from history order by seq", "1;2;3")
}

func TestANullThatMayBeAnUnchangedValueClearsNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int primary key, n int, flags bool[]);
		insert into fact values (1, 0, '{t}'), (2, 0, null), (3, 0, '{t}')`)
	w.produce(0,
		`{"op":"u","after":{"id":1,"n":1,"flags":null}}`,
		`{"op":"u","after":{"id":2,"n":1,"flags":null}}`,
		`{"op":"u","before":{"id":3,"n":0,"flags":[true]},"after":{"id":3,"n":1,"flags":null}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: id, columns: {id: e.id, n: e.n, flags: e.flags}}`)
	w.want("select * from fact order by id", "1|0|{t};2|1|NULL;3|1|NULL")
	w.want("select kafka_offset, detail like 'column flags: %REPLICA IDENTITY FULL%' from enrichd.dead_letters", "0|t")
}
