package enrich_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

const rateTables = `
	create table rates (currency text, since timestamp, until timestamp, rank int, label text);
	create index on rates (currency, since);
	create table fact (id int, label text)`

const latestRate = "key: {currency: e.currency}, with: {at: e.at}, where: since <= @at, first: since desc"

func ratePipeline(stream, lookup string) string {
	return `
streams: [{name: e, topic: $TOPIC, timezone: Europe/Berlin` + stream + `}]
lookups: [{name: rate, table: rates, ` + lookup + `}]
output: {table: fact, columns: {id: e.id, label: rate.label}}`
}

func TestLookupsByConditionEqualALateralJoin(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "")
	w.must(w.useServer().SetAdversely(t.Context()))
	w.query(rateTables)
	w.wantLateralJoins()
}

// wantLateralJoins runs lookups on rateTables. The records' times span the night in which Berlin's clocks go back.
func (w *world) wantLateralJoins() {
	w.query(`
		insert into rates select 'c' || g % 3, since, case when g % 40 > 0 then since + interval '2 h' end, g * 37 % 101, g
		from generate_series(1, 100) g, lateral (select timestamp '2026-10-24 22:00' + g * interval '5 min' since) s;
		create table source as select 0 p, g id, nullif('c' || g % 5, 'c4') currency,
			case when g % 50 > 0 then timestamptz '2026-10-24 19:00Z' + g * interval '97 s' end as at
		from generate_series(1, 400) g`)
	w.produceRows("table source")
	const (
		asOf  = "as_of: {time: e.at, from: since, to: until}"
		local = "(at at time zone 'Europe/Berlin')"
		same  = "r.currency = s.currency"
		valid = "since at time zone 'Europe/Berlin' <= at and coalesce(at < until at time zone 'Europe/Berlin', true)"
	)
	for i, c := range []struct{ lookup, oracle string }{
		{latestRate, same + " and since <= " + local + " order by since desc limit 1"},
		{"key: {currency: e.currency}, where: rank > 9, first: rank", same + " and rank > 9 order by rank limit 1"},
		{"key: {currency: e.currency}, first: rank, " + asOf, same + " and " + valid + " order by rank limit 1"},
		{
			"with: {c: e.currency}, where: '@c is null or currency = @c', " + asOf,
			"(s.currency is null or " + same + ") and " + valid,
		},
	} {
		w.name = fmt.Sprint(w.topic, "-", i)
		w.query("truncate fact")
		w.runToEnd(ratePipeline("", c.lookup+", on_miss: keep"))
		w.wantSame("table fact",
			"select id, label from source s left join lateral (select label from rates r where "+c.oracle+") r on true")
	}
	w.want(countLetters, "0")
}

func TestAConditionsDeadLettersNameItsValues(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, rateTables+`;
		insert into rates (rank, label) select least(g, 2), 'one' from generate_series(1, 100002) g`)
	w.produce(0, `{"id":1,"n":10}`, `{"id":2,"n":0}`, `{"id":3,"n":5}`, `{"id":4,"n":1}`, `{"id":5,"n":"x"}`)
	w.runToEnd(ratePipeline("", "with: {n: e.n}, where: rank = 10 / @n"))
	w.want("table fact", "1|one")
	w.want("select reason, detail from enrichd.dead_letters order by kafka_offset",
		"bad_value|lookup rate: @n = 0: the master refuses the key: division by zero;"+
			"too_large|lookup rate: the record matches more than 100,000 master rows;"+
			"no_match|lookup rate: rates has no row with @n = 1;"+
			`bad_value|lookup rate: @n: "x" is not a number`)
}

func TestAValueOfAChangeEventIsDecodedForItsInferredType(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, rateTables+"; insert into rates (since, label) values ('2026-01-01 10:00', 'new year')")
	w.produce(0, `{"op":"c","source":{},"after":{"id":1,"day":20454}}`)
	w.runToEnd(ratePipeline(", envelope: debezium", "with: {day: e.day}, where: since::date = @day"))
	w.want("table fact", "1|new year")
}

func TestARecordWaitsForARowThatMeetsItsCondition(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, rateTables)
	w.produce(0, `{"id":1,"currency":"a","at":"2026-01-05"}`, `{"id":2,"currency":"a","at":"2026-01-01"}`)
	pipeline := ratePipeline("", latestRate+", wait: 1h")
	w.runToEnd(pipeline)
	w.want(countWaiting, "2")
	w.query("insert into rates (currency, since, label) values ('a', '2026-01-02', 'old'), ('a', '2026-01-03', 'new')")
	w.runToEnd(pipeline)
	w.want("table fact", "1|new")
	w.want(countWaiting, "1")
}

func TestAChangedRowInvalidatesTheAnswersOfAnyValues(t *testing.T) {
	t.Parallel()
	const keyless = "with: {at: e.at}, where: since <= @at, first: since desc"
	for _, mode := range []string{"triggers", "replication"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, "")
			w.db = sandboxtest.Postgres(t).URL() // a slot would wait for the transactions of other tests
			w.master = w.db
			w.warehouse = w.db
			w.query(rateTables + "; insert into rates (currency, since, label) values ('a', '2026-01-01', 'old')")
			cached := "table: rates, tuning: {hot_bytes: 1MiB}, freshness: {max_age: 1h, follow: " + mode + "}, "
			yaml := `
streams: [{name: e, topic: $TOPIC}]
latency: 20ms
lookups:
  - {name: a, ` + cached + latestRate + `}
  - {name: b, ` + cached + keyless + `}
  - {name: c, ` + cached + `key: {currency: e.currency}, first: since desc}
output: {table: fact, columns: {label: a.label + b.label + c.label}}`
			w.setUpFollow(yaml)
			in := w.start(yaml)
			gives := func(labels string) bool {
				w.query("truncate fact")
				w.produce(0, `{"currency":"a","at":"2026-02-01"}`)
				w.await("select count(*) from fact", "1")
				return w.query("select label from fact") == labels
			}
			in.awaitFollowedCaches(func() { gives("") })
			w.query("insert into rates (currency, since, label) values ('a', '2026-01-02', 'new')")
			w.eventually("all lookups have the new row", func() bool { return gives("newnewnew") })
			w.query("delete from rates where label = 'new'")
			w.eventually("all have the old one again", func() bool { return gives("oldoldold") })
		})
	}
}

// awaitFollowedCaches sends a record until each lookup has answered from its cache for longer than MaxLag.
func (in *instance) awaitFollowedCaches(send func()) {
	misses := int64(-1)
	var lastMiss time.Time
	in.w.eventually("the caches rely on the feed", func() bool {
		age := time.Since(lastMiss)
		send()
		var now int64
		for _, lookup := range in.status().Lookups {
			now += lookup.Tuples - lookup.Hits
		}
		if now == misses {
			return age > master.MaxLag
		}
		misses = now
		lastMiss = time.Now()
		return false
	})
}

func TestCheckSaysWhichSQLDoesNotWork(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, rateTables)
	for lookup, want := range map[string]string{
		"with: {at: e.at}, where: snice <= @at, first: rank":       `the condition does not work on rates: column "snice"`,
		"with: {at: e.at}, where: since <= @at, first: rnak":       `the order does not work on rates: column "rnak"`,
		"with: {at: e.at}, where: since <= @at + interval '1 day'": "as in @at::TYPE",

		"key: {currency: e.c}, first: rank, as_of: {time: e.at, from: snice, to: until}": `no column "snice"`,
	} {
		_, err := w.pipeline(ratePipeline("", lookup)).Check(t.Context())
		wantOneFault(t, err, want)
	}
}
