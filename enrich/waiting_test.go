package enrich_test

import (
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

const waitTables = `create table items (id int primary key, label text); insert into items values (1, 'one');
	create table fact (id int, label text)`

func waitPipeline(lookup string) string {
	return `
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: item, table: items, key: {id: e.item}, ` + lookup + `}]
output: {table: fact, columns: {id: e.id, label: item.label}}`
}

func TestWaitingRecordsSurviveRestartsAndRebalances(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4, waitTables+`;
		create table source as select g % 4 p, g id, g % 7000 item from generate_series(1, 20000) g`)
	w.produceRows("table source")
	pipeline := waitPipeline("wait: 1h")
	w.runToEnd(pipeline)
	w.want("select (select count(*) from fact), count(*) from enrichd.waiting", "3|19997")

	w.query("insert into items select g, 'early' from generate_series(2, 1000) g")
	w.runToEnd(pipeline)
	w.wantSame("table fact", "select s.id, label from source s join items i on i.id = item")

	a := w.start(pipeline)
	w.eventually("the status counts them", func() bool { return a.status().Waiting == 17000 })
	w.query("insert into items select g, 'later' from generate_series(1001, 4000) g")
	b := w.start(pipeline)
	w.query("insert into items select g, 'last' from generate_series(4001, 7000) g union select 0, 'zero'")
	a.stop()
	w.await(countWaiting, "0")
	b.stop()
	w.wantSame("table fact", "select s.id, label from source s join items i on i.id = item")
	w.want(countLetters, "0")
}

func TestWaitEndsInOnMiss(t *testing.T) {
	t.Parallel()
	for onMiss, want := range map[string]string{"keep": "2|0", "drop": "0|0", "dead_letter": "0|2"} {
		t.Run(onMiss, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, waitTables)
			w.produce(0, `{"id":1,"item":9}`, `{"id":2,"item":null}`)
			w.runToEnd(waitPipeline("wait: 1h, on_miss: " + onMiss))
			w.want("select kafka_offset from enrichd.waiting", "0") // no row can ever match a null
			w.start(waitPipeline("wait: 1s, on_miss: " + onMiss))   // a shorter wait applies to those that wait already
			w.await(countWaiting, "0")
			w.want("select (select count(*) from fact), count(*) from enrichd.dead_letters", want)
		})
	}
}

func TestAsOfEqualsSQLAndWaitsForAVersion(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table prices (id int, price int, since timestamptz, until date);
		create index on prices (id);
		insert into prices select id, 10 * id + n,
				case when n > 0 then date '2026-01-01' + 2 * n end,
				case when n < 3 or id % 2 = 0 then date '2026-01-03' + 2 * n end
			from generate_series(1, 20) id, generate_series(0, 3) n;
		create table source as select 0 p, g id, 1 + g % 20 item,
				timestamptz '2025-12-31Z' + g * interval '1 hour' - g % 2 * interval '1 us' as at
			from generate_series(1, 300) g;
		create table fact (id int, price int)`)
	w.produceRows("table source")
	in := w.start(`
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: p, table: prices, key: {id: e.item}, as_of: {time: e.at, from: since, to: until}, wait: 1h}]
output: {table: fact, columns: {id: e.id, price: p.price}}`)
	const oracle = `select s.id, price from source s join prices p on p.id = item
		and (since is null or since <= at) and (until is null or at < until)`
	w.eventually("all are read", func() bool { return in.Progress().Records == 300 })
	w.wantSame("table fact", oracle)
	w.want("select count(*) > 10 from enrichd.waiting where rows_seen <> 0", "t")
	w.query("insert into prices select id, 0, '2026-01-09', null from generate_series(2, 20, 2) id")
	w.await(count, "300")
	w.wantSame("table fact", oracle)
}

func TestAWaitingRecordFollowsAnEarlierLookup(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, waitTables+`;
		create table offers (id int primary key, item int); insert into offers values (7, 99)`)
	w.produce(0, `{"id":1,"offer":7}`)
	w.start(`
streams: [{name: e, topic: $TOPIC}]
lookups:
  - {name: offer, table: offers, key: {id: e.offer}, freshness: {max_age: 100ms}}
  - {name: item, table: items, key: {id: offer.item}, wait: 1h}
output: {table: fact, columns: {id: e.id, label: item.label}}`)
	w.await(countWaiting, "1")
	w.query("update offers set item = 1")
	w.await("table fact", "1|one")
}

func TestReplayKeepsAPartitionsOrder(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, waitTables+"; alter table fact add primary key (id), add constraint no check (label <> 'one')")
	w.produce(0, `{"id":1,"item":1}`, `{"id":1,"item":2}`)
	in := w.start(strings.Replace(waitPipeline(""), "table: fact,", "table: fact, upsert_key: [id],", 1))
	w.await("select reason from enrichd.dead_letters order by kafka_offset", "rejected;no_match")
	w.query("alter table fact drop constraint no; insert into items values (2, 'two')")
	in.call("POST", "/dead-letters/replay", "")
	w.await(countWaiting, "0")
	w.want("table fact", "1|two")
}

func TestReplayLoadsOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, `create table items (id int primary key, label text);
		create table fact (id int check (id <> 2), label text, trace text)`)
	w.kafka.Produce(t, w.topic, &kgo.Record{
		Partition: 1,
		Key:       []byte("k"),
		Value:     []byte(`{"id":1,"item":5}`),
		Headers:   []kgo.RecordHeader{{Key: "trace", Value: []byte("t1")}},
	})
	w.produce(0, `{"id":2,"item":5}`, `{"id":3,"item":6}`, `{broken`)
	in := w.start(`
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: item, table: items, key: {id: e.item}, freshness: {max_age: 1h}, tuning: {hot_bytes: 1MiB}}]
output:
  table: fact
  columns: {id: e.id, label: item.label, trace: e._key + "/" + e._headers.trace + "/" + e._offset}`)
	const letters = "select reason, kafka_offset from enrichd.dead_letters order by 1, 2"
	w.await(countLetters, "4")
	w.query("insert into items values (5, 'five')")
	in.wantReplay(`{"reason":"no_match"}`, 3, 0)
	w.await(letters, "malformed|2;no_match|1;rejected|0")
	w.query("alter table fact drop constraint fact_id_check")
	ids := `{"ids":[` + w.query("select id from enrichd.dead_letters where reason = 'rejected'") + `]}`
	in.wantReplay(ids, 1, 0)
	in.wantReplay(ids, 0, 0)
	w.await("table fact order by 1", "1|five|k/t1/0;2|five|NULL")
	w.want(letters, "malformed|2;no_match|1")
}

func TestResultsOfAJoinWaitAndAreReplayed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table items (id int primary key, label text);
		create table fact (id int, paid int check (paid > 0), label text)`)
	payments := w.kafka.Topic(t, 1)
	w.produce(0, `{"id":1,"item":7}`, `{"id":2,"item":7}`)
	w.kafka.Produce(t, payments,
		kgo.StringRecord(`{"order":1,"paid":10}`),
		kgo.StringRecord(`{"order":1,"paid":-5}`),
		kgo.StringRecord(`oops`))
	pipeline := `
streams:
  - {name: o, topic: $TOPIC}
  - {name: p, topic: ` + payments + `, grace: 0s, join: {key: {order: o.id}, within: 1h}}
lookups: [{name: item, table: items, key: {id: o.item}, wait: 1h}]
output: {table: fact, columns: {id: o.id, paid: p.paid, label: item.label}}`
	w.runToEnd(pipeline)
	w.want("select convert_from(value, 'UTF8'), joined -> 0 -> 'offset' from enrichd.waiting order by 2",
		`{"id":1,"item":7}|0;{"id":1,"item":7}|1`)
	w.query("insert into items values (7, 'seven')")
	in := w.start(pipeline)
	w.await("select stream, reason from enrichd.dead_letters order by 1", "o|rejected;p|malformed")
	w.query("alter table fact drop constraint fact_paid_check")
	in.wantReplay("", 1, 1)
	w.await("table fact order by 2", "1|-5|seven;1|10|seven")
}
