package enrich_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/enrich"
)

const orderLines = shop + `
	create table orders as
		select id, (select jsonb_agg(jsonb_build_object('product', (id + n) % 3, 'qty', n - 1,
				'parts', (select jsonb_agg(m) from generate_series(1, (id + n) % 3) m)))
			from generate_series(1, id % 4) n) lines
		from generate_series(1, 3000) id;
	create table lines (id int, place int, name text, part int);`

func TestNestedArraysGiveWhatLateralJoinsGive(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, orderLines)
	w.produceRows("select id % 2 p, * from orders")
	in := w.runToEnd(`
memory: 8MiB
streams: [{name: order, topic: $TOPIC}]
unnest:
  - {name: line, of: order.lines}
  - {name: part, of: line.parts, empty: keep}
lookups: [{name: product, table: products, key: {id: line.product}}]
filter: line.product > 0 or line.qty > 1
output: {table: lines, columns: {id: order.id, place: line._index, name: product.name, part: part}}`)
	const wanted = `(select id, n::int - 1 place, (line ->> 'product')::int product, part::int
		from orders cross join jsonb_array_elements(lines) with ordinality l(line, n)
		left join jsonb_array_elements(nullif(line -> 'parts', 'null')) part on true
		where (line ->> 'product')::int > 0 or (line ->> 'qty')::int > 1) wanted`
	const missing = "select id from " + wanted + " where product = 0"
	w.wantSame("table lines", "select wanted.id, place, name, part from "+wanted+
		" join products on products.id = product where wanted.id not in ("+missing+")")
	w.wantSame("select (convert_from(value, 'UTF8')::json ->> 'id')::int from enrichd.dead_letters", missing)
	if got := in.Progress().Records; got != 3000 {
		t.Errorf("%d records are counted", got)
	}
}

func TestARecordWithTooManyRowsOrBytesIsADeadLetter(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (id int, note text)")
	record := func(id, elements, noteBytes int) string {
		list := strings.Repeat("1,", elements-1) + "1"
		return fmt.Sprintf(`{"id": %d, "list": [%s], "note": %q}`, id, list, strings.Repeat("x", noteBytes))
	}
	w.produce(0, record(0, 2, 1), record(1, 20_000, 1), record(2, 300, 100_000), `{"id": 3, "list": 5}`, record(4, 300, 1))
	w.runToEnd(`
memory: 8MiB
streams: [{name: r, topic: $TOPIC}]
unnest: [{name: a, of: r.list}, {name: b, of: r.list}]
output: {table: fact, copy: r}`)
	w.want("select id, count(*) from fact group by 1 order by 1", "0|4;4|90000")
	w.want(letters, "1|too_large;2|too_large;3|bad_value")
}

func TestARecordWhoseMasterRowsAreTooLargeIsADeadLetter(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int, size int);
		create table wide as select id, repeat('x', 100000) text from generate_series(1, 100) id;
		alter table wide add primary key (id)`)
	w.produceRows("select 0 p, id, array(select generate_series(1, id)) list from unnest(array[3, 100, 50]) id")
	w.runToEnd(`
memory: 8MiB
streams: [{name: r, topic: $TOPIC}]
unnest: [{name: e, of: r.list}]
lookups: [{name: m, table: wide, key: {id: e}}]
output: {table: fact, columns: {id: r.id, size: len(m.text)}}`)
	w.want("select id, count(*), min(size) from fact group by 1 order by 1", "3|3|100000;50|50|100000")
	w.want(letters, "1|too_large")
}

func TestAFilteredElementRemovesItsOwnRow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop+"create table lines (id int, product int, name text, primary key (id, product))")
	w.produce(0,
		`{"id": 1, "lines": [{"product": 1, "qty": 1}, {"product": 2, "qty": 1}]}`,
		`{"id": 2, "lines": [{"product": 1, "qty": 1}, {"product": 2, "qty": 1}]}`,
		`{"id": 3, "lines": [{"product": 1, "qty": 1}, {"product": 2, "qty": 1}]}`,
		`{"id": 1, "lines": [{"product": 1, "qty": 0}, {"product": 2, "qty": 1}, {"product": 9, "qty": 0}]}`,
		`{"id": 2, "cancelled": true, "lines": [{"product": 1, "qty": 1}, {"product": 2, "qty": 1}]}`,
		`{"id": 3, "lines": [{"product": 1, "qty": 0}, {"product": 1, "qty": 2}]}`)
	w.runToEnd(`
streams: [{name: order, topic: $TOPIC}]
output:
  table: lines
  unnest: [{name: line, of: order.lines}]
  lookups: [{name: p, table: products, key: {id: line.product}}]
  filter: line.qty > 0 and !(order.cancelled ?? false)
  filtered: delete
  upsert_key: [id, product]
  columns: {id: order.id, product: line.product, name: p.name}`)
	w.want("select * from lines order by 1, 2", "1|2|rye;3|1|tea;3|2|rye")
	w.want(letters, "")
}

func TestCopyFillsTheColumnsThatHaveNoDefault(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id serial primary key, "Odd ""name""" text, qty int, total int,
		loaded text default 'now', twice int generated always as (qty * 2) stored)`)
	w.produce(0, `{"id": 7, "Odd \"name\"": "x", "qty": 2, "total": 1, "loaded": "then", "twice": 0, "more": 1}`)
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC}]
output: {table: fact, copy: s, upsert_key: id, columns: {total: s.qty * 10}}`)
	w.want("table fact", "7|x|2|20|now|4")
}

func TestAPreviewNamesTheOutputOfEachRowAndDeadLetter(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.produce(0, `{"id": 1, "kind": "a", "lines": [{"product": 2}]}`, `{"id": 2, "lines": [{"product": 9}]}`)
	var rows, dead strings.Builder
	_, err := w.pipeline(`
streams: [{name: order, topic: $TOPIC}]
outputs:
  - {name: all, topic: elsewhere, copy: order, columns: {kind: upper(order.kind)}}
  - table: fact
    unnest: [{name: line, of: order.lines}]
    lookups: [{name: p, table: products, key: {id: line.product}}]
    columns: {id: order.id, name: p.name}`).Preview(t.Context(), enrich.Preview{Rows: &rows, DeadLetters: &dead})
	w.must(err)
	const want = `{"_output":"all","id":1,"lines":[{"product": 2}],"kind":"A"}
{"_output":"fact","id":1,"name":"rye"}
`
	if rows.String() != want || !strings.Contains(dead.String(), `"detail":"output fact: lookup p: `) {
		t.Errorf("got the rows\n%sand the dead letters\n%s", &rows, &dead)
	}
}
