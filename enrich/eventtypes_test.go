package enrich_test

import (
	"strings"
	"testing"
)

func TestAnEventWithoutASchemaGoesByItsColumnsTypes(t *testing.T) {
	w := newWorld(t, 1, `
		create table holidays (day date primary key, name text); insert into holidays values ('2026-03-08', 'spring');
		create table fact (id int, data bytea, took interval, doc jsonb, price numeric(12, 2), due timestamp,
			raw text, holiday text, op jsonb)`)
	w.produce(0,
		`{"op":"c","after":{"id":1,"data":"AP8=","took":5400000000,"doc":"{\"a\":1}","price":"19.90","day":20520}}`,
		`{"op":"c","after":{"id":2,"price":"1234","day":20520}}`,
		`{"op":"c","after":{"id":3,"due":1782907200000000,"day":20520}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
lookups: [{name: h, table: holidays, key: {day: e.day}}]
output:
  table: fact
  columns: {id: e.id, data: e.data, took: e.took, doc: e.doc, price: e.price, due: e.due,
    raw: e.data, holiday: h.name, op: e._op}`)
	w.want("table fact", `1|\x00ff|01:30:00|{"a": 1}|19.90|NULL|AP8=|spring|"c"`)
	w.want(`select substring(detail from 'decimal.handling.mode=string|local_us') from enrichd.dead_letters
		order by kafka_offset`, "decimal.handling.mode=string;local_us")
}

func TestAWallClockIsTheSameWithAndWithoutASchema(t *testing.T) {
	w := newWorld(t, 1, `create table fact (id int, due timestamp, due_at timestamptz)`)
	const schema = `{"type":"struct","optional":false,"fields":[{"field":"id","type":"int32"},
		{"field":"due","type":"int64","name":"io.debezium.time.MicroTimestamp"}]}`
	for _, due := range []string{"1772937000000000", "9223372036854775807"} {
		row := `{"id":1,"due":` + due + `}`
		w.produce(0, row, `{"schema":`+schema+`,"payload":`+row+`}`)
	}
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium-flat, timezone: Asia/Tokyo, times: {due: local_us}}]
output: {table: fact, columns: {id: e.id, due: e.due, due_at: e.due}}`)
	w.want("select due, due_at, count(*) from fact group by 1, 2 order by 1",
		"2026-03-08 02:30:00|2026-03-07 17:30:00+00|2;infinity|infinity|2")
}

func TestThePlaceholderOfAnArrayOfDatesIsNotStored(t *testing.T) {
	w := newWorld(t, 1, `create table fact (id int primary key, days date[]);
		insert into fact values (1, '{2026-03-08}')`)
	days := w.query(`select json_agg(ascii(c)) from regexp_split_to_table('__debezium_unavailable_value', '') c`)
	w.produce(0, `{"schema":{"type":"struct","fields":[{"field":"id","type":"int32"},
		{"field":"days","type":"array","items":{"type":"int32","name":"io.debezium.time.Date"}}]},
		"payload":{"id":1,"days":`+days+`}}`)
	w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium-flat}]
output: {table: fact, upsert_key: [id], columns: {id: e.id, days: e.days}}`)
	w.want("select days, (select count(*) from enrichd.dead_letters) from fact", "{2026-03-08}|0")
}

func TestAColumnThatDebeziumOmitsIsNotTakenForNull(t *testing.T) {
	w := newWorld(t, 1, `create table fact (id int, place pg_lsn, opens timetz)`)
	w.produce(0,
		`{"op":"c","after":{"id":1}}`,
		`{"op":"c","after":{"id":2,"place":null}}`,
		`{"op":"c","after":{"id":3,"place":"MC8x"}}`,
		`{"op":"d","before":{"id":4,"place":null},"after":null}`)
	in := w.runToEnd(`
streams: [{name: e, topic: $TOPIC, envelope: debezium}]
output: {table: fact, columns: {id: e.id, place: e.place, opens: e.opens}}`)
	w.want("select id, place from fact order by id", "2|NULL;3|0/1;4|NULL")
	w.want("select kafka_offset, detail like '%include.unknown.datatypes=true%' from enrichd.dead_letters", "0|t")
	if !strings.Contains(in.log.String(), "column opens: Debezium converts a time with a zone to UTC") {
		t.Error("nothing warns of the lost offset")
	}
}
