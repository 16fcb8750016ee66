package enrich_test

import (
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// The orders have up to three lines, and those up to two parts. A part's `at` is in seconds.
const ordersWithParts = `
	create table source as select 0 p, o id, (
		select coalesce(jsonb_agg(jsonb_build_object(
			'price', (o + l / 100.0)::numeric(9, 2),
			'state', (array['OPEN', 'SENT'])[1 + l % 2],
			'shipped', to_char('2026-01-01'::timestamp + (o + l) * interval '1s', 'YYYY-MM-DD"T"HH24:MI:SS"Z"'),
			'parts', (select coalesce(jsonb_agg(jsonb_build_object('at', o * l + n)), '[]')
				from generate_series(1, (o + l) % 3) n))), '[]')
		from generate_series(1, o % 4) l) lines
	from generate_series(1, 24) o;
	create table fact (id int, lines int, line int, part int, price numeric, state text, shipped timestamptz,
		at timestamptz)`

func (w *world) wantParts(format string) {
	w.t.Helper()
	w.runToEnd(`
streams: [{name: ord, topic: $TOPIC, format: ` + format + `, times: {lines.parts.at: epoch_s}}]
unnest:
  - {name: line, of: ord.lines}
  - {name: part, of: line.parts, empty: keep}
output:
  table: fact
  columns: {id: ord.id, lines: len(ord.lines), line: line._index, part: part._index, price: line.price,
    state: line.state, shipped: line.shipped, at: part.at}`)
	w.wantSame("table fact", `select id, jsonb_array_length(lines), l::int - 1, n::int - 1, (line->>'price')::numeric,
			line->>'state', (line->>'shipped')::timestamptz, to_timestamp((part->>'at')::int)
		from source cross join jsonb_array_elements(lines) with ordinality a(line, l)
		left join jsonb_array_elements(line->'parts') with ordinality b(part, n) on true`)
	w.want("select detail from enrichd.dead_letters", "")
}

func TestElementsInJSON(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, ordersWithParts)
	w.produceRows("table source")
	w.wantParts("json")
}

func TestElementsInAvro(t *testing.T) {
	t.Parallel()
	w := newFormatWorld(t, ordersWithParts)
	const schema = `{"type": "record", "name": "Order", "fields": [{"name": "id", "type": "int"},
		{"name": "lines", "type": {"type": "array", "items": {"type": "record", "name": "Line", "fields": [` +
		avroPrice + `,
			{"name": "state", "type": {"type": "enum", "name": "State", "symbols": ["OPEN", "SENT"]}},
			{"name": "shipped", "type": ["null", {"type": "long", "logicalType": "timestamp-millis"}]},
			{"name": "parts", "type": {"type": "array", "items":
				{"type": "record", "name": "Part", "fields": [{"name": "at", "type": "long"}]}}}]}}}]}`
	const newYear = 1767225600
	for o := 1; o <= 24; o++ {
		lines := []any{}
		for l := 1; l <= o%4; l++ {
			parts := []any{}
			for n := 1; n <= (o+l)%3; n++ {
				parts = append(parts, avroObject{"at": o*l + n})
			}
			lines = append(lines, avroObject{
				"price":   big.NewRat(int64(100*o+l), 100),
				"state":   []string{"OPEN", "SENT"}[l%2],
				"shipped": (newYear + o + l) * 1000,
				"parts":   parts,
			})
		}
		w.send(nil, w.avro(avroObject{"id": o, "lines": lines}, schema))
	}
	w.wantParts("avro")
}

func TestElementsInProtobuf(t *testing.T) {
	t.Parallel()
	w := newFormatWorld(t, ordersWithParts)
	const schema = `syntax = "proto3"; import "google/protobuf/timestamp.proto";
		message Order { int32 id = 1; repeated Line lines = 2; }
		message Line { double price = 1; State state = 2; google.protobuf.Timestamp shipped = 3; repeated Part parts = 4; }
		message Part { int64 at = 1; }
		enum State { OPEN = 0; SENT = 1; }`
	sources := protocompile.SourceAccessorFromMap(map[string]string{"order": schema})
	resolver := protocompile.WithStandardImports(&protocompile.SourceResolver{Accessor: sources})
	files, err := (&protocompile.Compiler{Resolver: resolver}).Compile(t.Context(), "order")
	w.must(err)
	id := w.schemas.Register("order", sandbox.Schema{Type: "PROTOBUF", Text: schema})
	for text := range strings.SplitSeq(w.query("select to_jsonb(s) - 'p' from source s"), ";") {
		order := dynamicpb.NewMessage(files[0].Messages().Get(0))
		w.must(protojson.Unmarshal([]byte(text), order))
		const firstMessage = 0
		body, err := proto.MarshalOptions{}.MarshalAppend([]byte{firstMessage}, order)
		w.must(err)
		w.send(nil, sandboxtest.Frame(id, body))
	}
	w.wantParts("protobuf")
}

func TestABadArrayFailsOnlyARecordThatIsUnnested(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table fact (id int, at timestamptz, note text, name text);
		create table products (sku int primary key, name text); insert into products values (1, 'pen')`)
	order := func(id int, lines string) string { return fmt.Sprintf(`{"id": %d, "lines": %s}`, id, lines) }
	many := func(n int) string { return "[" + strings.Repeat(`{"sku":1},`, n-1) + `{"sku":1}]` }
	const badTime = `[{"sku": 1, "at": 1}, {"sku": 1, "at": "soon"}]`
	w.produce(0, order(1, `[{"sku": 1, "at": 5, "note": ""}]`), order(2, "7"), order(3, badTime),
		order(-2, "7"), order(-3, badTime))
	w.produce(0, order(4, many(20_000)))
	w.produce(0, order(5, "[0"+strings.Repeat(",0", 100_000)+"]"))
	in := w.runToEnd(`
memory: 16MiB
streams: [{name: ord, topic: $TOPIC, times: {line.at: epoch_s}}]
filter: ord.id > 0
unnest: [{name: line, of: ord.lines}]
lookups: [{name: product, table: products, key: {sku: line.sku}}]
output: {table: fact, columns: {id: ord.id, at: line.at, note: line.notes, name: product.name}}`)
	w.want("select id, extract(epoch from at)::int, name, count(*) from fact group by 1, 2, 3 order by 1",
		"1|5|pen|1;4|NULL|pen|20000")
	w.want("select reason, detail from enrichd.dead_letters order by kafka_offset",
		`bad_value|unnest line: 7 is not an array;`+
			`bad_value|unnest line: element 1: field at: "soon" is not a time in the format "epoch_s";`+
			`too_large|unnest line: the record makes more than 100,000 rows`)
	in.awaitLog("no record has held ord.lines.notes")
}

func TestElementsOfDebeziumColumns(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "create table fact (day date, code bytea, note jsonb)")
	// Without a schema: date[], bytea[], and a json column whose strings only look like JSON.
	w.produce(0, `{"op": "c", "after": {"days": [1], "codes": ["AQI="], "notes": "[\"1\", {\"a\": 1}]"}}`)
	w.runToEnd(`
streams: [{name: event, topic: $TOPIC, envelope: debezium}]
unnest: [{name: day, of: event.days}, {name: code, of: event.codes}, {name: note, of: event.notes}]
output: {table: fact, columns: {day: day, code: code, note: note}}`)
	w.wantSame("table fact", `select '1970-01-02'::date, '\x0102'::bytea, jsonb_array_elements('["1", {"a": 1}]')`)
}

func TestElementsOfAMasterRow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, `create table kits (id int primary key, days date[], prices numeric[], parts jsonb);
		insert into kits values (1, '{2026-01-02,NULL}', '{1.50}', '[{"at": 1}, {}]'), (2, '{}', NULL, 'null');
		create table fact (id int, day date, price numeric, at timestamptz)`)
	w.produce(0, `{"kit": 1}`, `{"kit": 2}`)
	in := w.runToEnd(`
streams: [{name: ord, topic: $TOPIC, times: {part.at: epoch_s}}]
lookups: [{name: kit, table: kits, key: {id: ord.kit}}]
output:
  table: fact
  unnest: [{name: day, of: kit.days}, {name: price, of: kit.prices}, {name: part, of: kit.parts}]
  columns: {id: kit.id, day: day, price: price, at: part.at ?? part.when}`)
	w.wantSame("table fact", `select id, day, price, to_timestamp((part->>'at')::int)
		from kits, unnest(days) day, unnest(prices) price, jsonb_array_elements(nullif(parts, 'null')) part`)
	in.awaitLog("no record has held part.when")
	w.want("select detail from enrichd.dead_letters", "")
}

func TestElementsSurviveAJoinsSpillFiles(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, `create table lines (ord int, line int, pad text, at timestamptz);
		create view carts as select 0 p, i id, '2024-01-01Z'::timestamptz as at,
			(select jsonb_agg(jsonb_build_object('pad', repeat(md5(i || '.' || n), 60), 'at', i + n))
			from generate_series(0, i % 3) n) lines
		from generate_series(1, 2500) i`)
	w.produceRows("table carts")
	in := w.start(w.withTopics(`
memory: 8MiB
joins: {idle: never, spill_dir: ` + t.TempDir() + `}
streams:
  - {name: ord, topic: $orders, event_time: at, grace: 1h, times: {lines.at: epoch_s}}
  - {name: payment, topic: $payments, event_time: at, grace: 1h, join: {key: {ref: ord.id}, within: 1h}}
unnest: [{name: line, of: ord.lines}]
output: {table: lines, columns: {ord: payment.ref, line: line._index, pad: line.pad, at: line.at}}`))
	w.one("payments", 0, 0, 1)
	w.eventually("state is on disk", in.hasSpilled)
	w.add("payments", "select 0, i, i, 1, 0 from generate_series(1, 2500, 7) i")
	const oracle = `select c.id, n::int - 1, line->>'pad', to_timestamp((line->>'at')::int)
		from carts c join payments y on y.ref = c.id, jsonb_array_elements(lines) with ordinality l(line, n)`
	w.await("select count(*) from lines", w.query("select count(*) from ("+oracle+") o"))
	w.wantSame("table lines", oracle)
}
