package enrich_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
)

func TestUpsertsCompareByTheColumnsCollation(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create collation anycase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
		create table fact (mail text collate anycase primary key, n int)`)
	w.produce(0, `{"op":"c","after":{"mail":"A","n":1}}`, `{"op":"d","before":{"mail":"a"}}`,
		`{"op":"c","after":{"mail":"b","n":2}}`, `{"op":"c","after":{"mail":"B","n":3}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: [mail], columns: {mail: e.mail, n: e.n}}`)
	w.want("select n from fact", "3")
}

// randomChange returns a change event of the table fact, and the statement that does the same to the table oracle.
func randomChange(r *rand.Rand, versioned bool, round, serial int) (event, statement string) {
	a := r.IntN(60)
	b := r.IntN(3)
	v := r.IntN(10) + 3*round
	kind := r.IntN(10)
	if kind == 0 {
		event = fmt.Sprintf(`{"op":"d","before":{"a":%d,"b":"k%d"},"after":null}`, a, b)
		statement = fmt.Sprintf(`delete from oracle where a = %d and "B" = 'k%d'`, a, b)
		return event, statement
	}

	big := fmt.Sprint(round, "/", serial)
	inserted := "'" + big + "'"
	updated := "excluded.big"
	if kind < 4 && !versioned { // with versions, a kept value belongs to the order of the versions, not of arrival
		big = "__debezium_unavailable_value"
		inserted = "null"
		updated = "o.big"
	}
	event = fmt.Sprintf(`{"op":"u","before":null,"after":{"a":%d,"b":"k%d","v":%d,"big":"%s"}}`, a, b, v, big)
	statement = fmt.Sprintf(`insert into oracle as o values (%d, 'k%d', %d, %s)
		on conflict ("B", a) do update set v = excluded.v, big = %s`, a, b, v, inserted, updated)
	if versioned {
		statement += " where excluded.v >= o.v"
	}
	return event, statement
}

// The oracle applies the same changes one statement at a time.
func TestUpsertsEqualOneByOne(t *testing.T) {
	t.Parallel()
	for seed, versioned := range []bool{false, true} {
		t.Run(fmt.Sprint("version ", versioned), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, `create table fact (a int, "B" text, v int, big text, primary key ("B", a));
				create table oracle (like fact including all)`)
			r := rand.New(rand.NewPCG(uint64(seed), 0))
			version := ""
			if versioned {
				version = "version: v,"
			}
			for round := range 3 {
				var events, statements []string
				for serial := range 1500 {
					event, statement := randomChange(r, versioned, round, serial)
					events = append(events, event)
					statements = append(statements, statement)
				}
				w.produce(0, events...)
				w.query(strings.Join(statements, ";"))
				w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, upsert_key: [a, B], ` + version + ` columns: {a: e.a, B: e.b, v: e.v, big: e.big}}`)
				w.wantSame("table fact", "table oracle")
			}
			w.want(countLetters, "0")
		})
	}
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
