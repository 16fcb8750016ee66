package enrich_test

import (
	"fmt"
	"strings"
	"testing"
)

const eventTables = `
	create table articles (id int primary key, price int); insert into articles values (1, 10), (2, 0), (3, 30);
	create table events as
		select 0 p, n, (array['sale', 'login', null])[1 + n % 3] kind, nullif(n % 5, 0) article, n % 4 qty
		from generate_series(0, 119) n;
	create table fact (n int primary key, price int)`

func eventPipeline(lookup, filter, output string) string {
	return fmt.Sprintf(`
streams: [{name: e, topic: $TOPIC}]
lookups: [{name: a, table: articles, key: {id: e.article}, %s}]
filter: '%s'
output: {table: fact, columns: {n: e.n, price: a.price}, %s}`, lookup, filter, output)
}

func TestRecordsThatTheFilterDropsAreNoMisses(t *testing.T) {
	t.Parallel()
	for filter, c := range map[string]struct{ early, late string }{
		`e.kind == "sale"`: {"kind = 'sale'", "true"},
		`a.price > 0 && (e.kind == "sale" and e.qty > 1) and e.n < 100`: {
			"kind = 'sale' and qty > 1 and n < 100", "price > 0",
		},
		`e.kind == "sale" or a.price > 10`: {"true", "kind = 'sale' or price > 10"},
		// The lookup's part guards a division by zero.
		`a.price == 0 and 1 / (e.article - 1) > 0`: {"article is not null", "price = 0"},
	} {
		t.Run(filter, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, eventTables)
			w.produceRows("select * from events order by n")
			in := w.runToEnd(eventPipeline("", filter, ""))
			const joined = " from events left join articles on id = article where "
			w.wantSame("table fact", "select n, price"+joined+"id is not null and "+c.early+" and ("+c.late+")")
			w.wantSame("select kafka_offset, reason from enrichd.dead_letters",
				"select n, 'no_match'::text"+joined+"id is null and "+c.early)
			if records := in.Progress().Records; records != 120 {
				t.Errorf("%d records are committed", records)
			}
		})
	}
}

func TestADroppedRecordDoesNotWait(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, eventTables)
	w.produce(0, `{"n":1,"kind":"login","article":9}`, `{"n":2,"kind":"sale","article":9}`, `{"n":3,"article":"text"}`)
	in := w.start(eventPipeline("wait: 1h", `e.kind == "sale"`, ""))
	w.await("select kafka_offset from enrichd.waiting", "1")
	w.want(letters, "")
	w.eventually("the others are counted", func() bool { return in.status().Skipped["filter"] == 2 })
}

func TestWhatIsLeftOutRemovesItsRowOnlyIfAsked(t *testing.T) {
	t.Parallel()
	for output, stays := range map[string]string{
		"filtered: keep":   "true",
		"filtered: delete": "false",
	} {
		t.Run(output, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, eventTables+"; insert into fact select n, -1 from events")
			w.produceRows("select * from events order by n")
			w.produce(0, `{"kind":"login"}`) // it has no key
			w.runToEnd(eventPipeline("on_miss: drop", `e.kind == "sale" and a.price > 0`, "upsert_key: n, "+output))
			w.wantSame("table fact", strings.ReplaceAll(`
				select n, case when passes then price else -1 end
				from events left join articles on id = article, lateral (select kind = 'sale' and price > 0 passes) p
				where passes or STAYS`, "STAYS", stays))
			w.want(letters, "")
		})
	}
}

func TestDeleteWhen(t *testing.T) {
	t.Parallel()
	const stored = "; insert into fact values (1, -1), (2, -1), (3, -1)"
	t.Run("of a stream needs no lookup and no filter", func(t *testing.T) {
		t.Parallel()
		w := newWorld(t, 1, eventTables+stored)
		w.produce(0,
			`{"n":1,"gone":true}`,
			`{"n":2,"gone":false,"kind":"sale","article":3}`,
			`{"n":3,"gone":"perhaps","article":1}`)
		w.runToEnd(eventPipeline("", `e.kind == "sale"`, "upsert_key: n, delete_when: e.gone"))
		w.want("select * from fact order by n", "2|30;3|-1")
		w.want("select kafka_offset, detail like 'delete_when: %' from enrichd.dead_letters", "2|t")
	})
	t.Run("of a lookup", func(t *testing.T) {
		t.Parallel()
		w := newWorld(t, 1, eventTables+stored)
		w.produce(0, `{"n":1,"article":1}`, `{"n":2,"article":2}`)
		w.runToEnd(eventPipeline("", "true", "upsert_key: n, delete_when: a.price == 0"))
		w.want("select * from fact order by n", "1|10;3|-1")
	})
}
