package enrich_test

import (
	"fmt"
	"testing"
	"time"
)

// letterIDs gives the id in each dead letter's message, and the reason.
const letterIDs = "select (convert_from(value, 'utf8')::json->>'id')::int, reason from enrichd.dead_letters"

func TestAnySettingsGiveTheSQLJoin(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, `select setseed(0.42);
		create table products as
			select id, n, (random() * 100)::numeric(6, 2) price, 'v' || (random() * 60)::int vendor,
				random() < 0.9 active
			from generate_series(1, 3000) id, generate_series(1, (id % 7 + 2) / 3) n;
		create index on products (id);
		create table vendors as select 'v' || i code, md5(i::text) name from generate_series(1, 50) i;
		create index on vendors (code);
		create table sales as
			select id % 3 p, id, case when random() > 0.01 then (3300 ^ random())::int * 37 % 3300 end product,
				(random() * 9)::int qty
			from generate_series(1, 12000) id;
		create table fact (seq bigserial, id int, n int, vendor text, total numeric)`)
	w.produceRows("select * from sales order by id")
	for i, c := range []struct{ memory, tuning string }{
		{"256MiB", ""},
		{"8MiB", ""},
		{"8MiB", "hot_bytes: 0, waiting_bytes: 1KiB, probe: keys, probe_rows: 50"},
		{"8MiB", "hot_bytes: 16KiB, probe: range, probe_rows: 100"},
		{"64MiB", "hot_bytes: 0, probe: range, probe_rows: 2"},
	} {
		t.Logf("memory %s, tuning {%s}", c.memory, c.tuning)
		w.name = fmt.Sprint(w.topic, "-", i)
		in := w.runToEnd(fmt.Sprintf(`
memory: %s
streams: [{name: sale, topic: $TOPIC}]
lookups:
  - {name: product, table: products, key: {id: sale.product}, where: active, tuning: {%[2]s}}
  - {name: vendor, table: vendors, key: {code: product.vendor}, on_miss: keep, tuning: {%[2]s}}
filter: sale.qty * product.price > 20
output:
  table: fact
  columns: {id: sale.id, n: product.n, vendor: vendor.name, total: sale.qty * product.price}`, c.memory, c.tuning))
		w.wantSame("select id, n, vendor, total from fact", `select s.id, n, name, qty * price
			from sales s join products p on p.id = product and active left join vendors on code = vendor where qty * price > 20`)
		w.wantSame(letterIDs,
			"select id, 'no_match' from sales where not exists (select from products where id = product and active)")
		w.wantPartitionOrder(3)
		p := in.Progress()
		counted := fmt.Sprint(p.Records, "|", p.Rows, "|", p.DeadLetters)
		w.want("select 12000, (select count(*) from fact), count(*) from enrichd.dead_letters", counted)
		w.query("truncate fact, enrichd.dead_letters")
	}
}

const chained = `
memory: 8MiB
streams: [{name: sale, topic: $TOPIC}]
lookups:
  - {name: kit, table: kits, key: {id: sale.product}}
  - {name: part, table: parts, key: {id: kit.part}}
output: {table: fact, columns: {id: sale.id, part: kit.part, n: part.n}}`

const kits = `create table kits (id int, part int); create index on kits (id);
	create table parts (id int, n int); create index on parts (id);
	create table fact (seq bigserial, id int, part int, n int);`

func TestFanOutLargerThanABatch(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, kits+`
		insert into kits values (1, 1), (2, 1), (2, 2), (3, 2), (3, 999);
		insert into kits select 4, generate_series(3, 900);
		insert into parts select id, n from generate_series(1, 900) id,
			generate_series(1, case id when 2 then 6000 else 5 end) n;
		create table sales as select id % 2 p, id, case when id % 13 < 5 then id % 13 + 1 else 1 end product
			from generate_series(1, 100) id`)
	w.produceRows("select * from sales order by id")
	w.runToEnd(chained)
	// Kit 3 has one part that is known and one that is not, and its sales give no row at all.
	w.wantSame("select id, part, n from fact", `select s.id, part, n from sales s
		join kits k on k.id = product join parts on parts.id = part where product <> 3`)
	w.wantSame(letterIDs, "select id, 'no_match' from sales where product in (3, 5)")
	w.wantPartitionOrder(2)
}

func TestARecordMayHave100000Rows(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, kits+`insert into kits values (1, 1), (2, 2), (3, 1), (3, 3), (4, 3);
		insert into parts select 1, generate_series(1, 100000);
		insert into parts select 2, generate_series(1, 100001);
		insert into parts values (3, 1)`)
	w.produce(0, sale(1, 1), sale(2, 2), sale(3, 3), sale(4, 4))
	w.runToEnd(chained)
	w.want("select id, count(distinct n), count(*) from fact group by id order by id", "1|100000|100000;4|1|1")
	w.want(letters, "1|too_large;2|too_large")
}

func TestOnMiss(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.produce(0,
		sale(1, 1),
		sale(2, 9),
		`{"id": 3}`,
		`{"id": 4, "product": 1e12}`,
		`{"id": 5, "product": "tea"}`,
		sale(6, 2))
	for _, c := range []struct{ onMiss, facts, letters string }{
		{"dead_letter", "1|tea;6|rye", "1|no_match;2|no_match;3|no_match;4|bad_value"},
		{"keep", "1|tea;2|NULL;3|NULL;4|NULL;6|rye", "4|bad_value"},
		{"drop", "1|tea;6|rye", "4|bad_value"},
	} {
		w.name = w.topic + c.onMiss
		w.runToEnd(shopPipeline("", "on_miss: "+c.onMiss))
		w.want(facts, c.facts)
		w.want(letters, c.letters)
		w.query("truncate fact, enrichd.dead_letters")
	}
}

func TestNoRowOrMissIsStalerThanMaxAge(t *testing.T) {
	t.Parallel()
	const maxAge = 1500 * time.Millisecond
	w := newWorld(t, 1, shop)
	w.start(shopPipeline("", "on_miss: keep\n    freshness: {max_age: "+maxAge.String()+"}"))
	w.wantFresh(maxAge, noChange)
	w.want(facts, "1|tea;2|rye;3|NULL;4|NULL")
	w.wantFresh(maxAge, changeProducts)
	w.want(facts, "1|chai;2|NULL;3|oat;4|NULL")
}
