package enrich_test

import "testing"

func TestALookupKeyThatCannotBeOneIsNoMiss(t *testing.T) {
	w := newWorld(t, 1, `create table products (sku text primary key, code bytea); create table fact (sku text);
		insert into products values ('a', null), ('b', '\xff')`)
	w.produce(0, `{"sku":"a"}`, `{"sku":["a"]}`, `{"sku":{"string":"a"}}`, `{"sku":"b"}`, `{"sku":"unknown"}`)
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC}]
lookups:
  - {name: p, table: products, key: {sku: s.sku}, on_miss: drop}
  - {name: q, table: products, key: {sku: p.code}, on_miss: keep}
output: {table: fact, columns: {sku: p.sku}}`)
	w.want("table fact", "a")
	w.want(`select reason, substring(detail from 'is ([a-z ]+), which cannot be a key') from enrichd.dead_letters
		order by 2`, "bad_value|an array;bad_value|an object;bad_value|bytes")
}

func TestAnUpsertKeyThatCannotBeOneIsADeadLetter(t *testing.T) {
	w := newWorld(t, 1, "create table fact (sku text, tags text[], doc jsonb, note text, primary key (sku, tags, doc))")
	w.produce(0,
		`{"sku":"a", "tags":["x"], "doc":{"n":1}}`,
		`{"sku":["a"], "tags":["x"], "doc":1}`,
		`{"sku":{"string":"a"}, "tags":["x"], "doc":1}`,
	)
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC}]
output: {table: fact, upsert_key: [sku, tags, doc], columns: {sku: s.sku, tags: s.tags, doc: s.doc, note: s.tags}}`)
	w.want("table fact", `a|{x}|{"n": 1}|["x"]`)
	w.want("select reason, count(*) from enrichd.dead_letters where detail ~ 'cannot be a key' group by 1", "bad_value|2")
}

func TestExpressionsLookIntoAColumnThatIsAlsoCopied(t *testing.T) {
	w := newWorld(t, 1, `create type item as (sku text, qty int);
		create table orders (id int primary key, lines item[], doc json, f float8);
		insert into orders values (1, '[0:1]={"(a,2)","(b,3)"}', ' "\u0061" ', '-0'), (2, '{}', '{"n": 1}', 1.5);
		create table fact (like orders, filled item[], qty int, as_json jsonb, is_a bool, twice float8)`)
	w.produce(0, `{"id":1}`, `{"id":2}`)
	w.runToEnd(`
streams: [{name: s, topic: $TOPIC}]
lookups: [{name: o, table: orders, key: {id: s.id}}]
output:
  table: fact
  columns:
    id: o.id
    lines: o.lines
    doc: o.doc
    f: o.f
    filled: "len(o.lines) > 0 ? o.lines : nil"
    qty: sum(o.lines, .qty)
    as_json: o.lines
    is_a: string(o.doc) == "a"
    twice: o.f * 2`)
	w.wantSame("select id, lines::text, doc::text, f::text, filled::text, qty, as_json, is_a, twice from fact", `
		select id, lines::text, doc::text, f::text, nullif(lines, '{}')::text,
			(select coalesce(sum(qty), 0) from unnest(lines)), to_jsonb(lines), doc::jsonb = '"a"', f * 2
		from orders`)
}
