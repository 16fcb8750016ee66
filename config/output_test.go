package config

import "testing"

// withOutput has the columns id and v, and more keys on line 5 from column 3.
func withOutput(keys string) string {
	return nameLine + streamsLine + "output:\n  columns: {id: sale.id, v: sale.v}\n  " + keys + "\n"
}

func TestUpserts(t *testing.T) {
	out := mustParse(t, withOutput("upsert_key: [id]\n  version: v\n  table: t")).Output
	wantEqual(t, out.UpsertKey, []Text{at(5, 16, "id")})
	wantEqual(t, out.Version, at(6, 12, "v"))
	out = mustParse(t, withOutput("upsert_key: [v, id]\n  table: t")).Output
	wantEqual(t, out.UpsertKey, []Text{at(5, 16, "v"), at(5, 19, "id")})
}

func TestTopicOutput(t *testing.T) {
	out := mustParse(t, withOutput("topic: enriched\n  message_key: sale.id\n  compression: zstd")).Output
	wantEqual(t, out, Output{
		Topic:       at(5, 10, "enriched"),
		MessageKey:  at(6, 16, "sale.id"),
		Compression: "zstd",
		Columns:     out.Columns,
	})
	wantEqual(t, mustParse(t, withOutput("topic: enriched")).Output.Compression, "lz4")
}

func TestFaultsInTheOutput(t *testing.T) {
	const table, topic = "\n  table: t", "\n  topic: t"
	checkFaults(t, []faultCase{
		{"both", withOutput("table: t" + topic), `5:3: the output is a "table" or a "topic", not both`},
		{"misspelt topic", withOutput("topci: t"), `5:3: unknown key "topci"; did you mean "topic"?`},
		{"upsert into a topic", withOutput("upsert_key: id\n  version: v" + topic),
			`5:3: "upsert_key" goes only with "table"` + "\n" +
				`6:3: "version" goes only with "table"`},
		{"messages into a table", withOutput("message_key: 1\n  compression: lz4" + table),
			`5:3: "message_key" goes only with "topic"` + "\n" +
				`6:3: "compression" goes only with "topic"`},
		{"message_key", withOutput("message_key: id" + topic),
			`5:16: "id" is not a stream or an earlier lookup; known here: sale`},
		{"compression", withOutput("compression: brotli" + topic),
			`5:16: "compression" must be lz4, zstd, snappy, gzip or none`},
		{"version alone", withOutput("version: v" + table), `5:3: "version" goes only with "upsert_key"`},
		{"delete_when alone", withOutput("delete_when: sale.gone" + table), `5:3: "delete_when" goes only with "upsert_key"`},
		{"empty key", withOutput("upsert_key: []" + table), `5:15: "upsert_key" needs at least one column`},
		{"unknown column", withOutput("upsert_key: [ID]" + table),
			`5:16: a column of the key must be one of "columns"; did you mean "id"?`},
		{"column twice", withOutput("upsert_key: [id, id]" + table), `5:20: a column of the key is in "upsert_key" already`},
		{"version in the key", withOutput("version: id\n  upsert_key: id" + table),
			`5:12: "version" is in "upsert_key" already`},
	})
}

func TestKeysThatCannotGoTogether(t *testing.T) {
	// file has a stream at 2:18, a lookup at 3:18 and the output's keys from 4:50.
	file := func(stream, lookup, output string) string {
		return nameLine +
			"streams: [{name: sale, topic: sales, " + stream + "}]\n" +
			"lookups: [{name: p, table: t, key: {id: 1}, " + lookup + "}]\n" +
			"output: {columns: {id: sale.id, s_key: p.s_key}, " + output + "}"
	}
	const upsert = "table: t, upsert_key: id"
	const second = "}, {name: b, topic: b, join: {key: {id: sale.id}, within: 1m}"
	checkFaults(t, []faultCase{
		{"no registry", file("format: avro", "", upsert), `2:18: the format avro needs "schema_registry" under "kafka"`},
		{"misspelt registry", file("format: avro", "", upsert) + "\nkafka: {schema-registry: {}}",
			`5:9: unknown key "schema-registry"; did you mean "schema_registry"?`},
		{"nothing to delete", file("tombstones: delete", "", "table: t"),
			`2:18: "tombstones: delete" needs "upsert_key" under "output"`},
		{"misspelt upsert_key", file("tombstones: delete", "", "table: t, upsertkey: id"),
			`4:60: unknown key "upsertkey"; did you mean "upsert_key"?`},
		{"a loop", file("", "", "topic: sales"),
			"4:57: the output topic is read by the stream sale, so each record would come back for ever"},
		{"deletes in a join", file("envelope: debezium"+second, "", upsert),
			`4:72: "upsert_key" with deletes (Debezium's, or tombstones) needs a single stream: ` +
				`a join's results come in no order that a delete could follow`},
		{"wait with deletes", file("tombstones: delete", "wait: 1s", upsert+", version: s_key"),
			`3:18: "wait" cannot go with deletes (Debezium's, or tombstones): ` +
				`a record that has waited would bring a deleted row back`},
		{"wait without version", file("", "wait: 1s", upsert),
			`3:18: "wait" with "upsert_key" needs "version" under "output": ` +
				`a record that has waited would replace a newer one`},
		{"delete_when in a join", file("start: latest"+second, "", upsert+", delete_when: sale.gone"),
			`4:72: "upsert_key" with deletes (delete_when) needs a single stream: ` +
				`a join's results come in no order that a delete could follow`},
		{"filtered by a lookup's key", file("", "", "table: t, upsert_key: s_key, filtered: delete"),
			`4:40: a column of "upsert_key" cannot use the lookup p, because a delete is not looked up`},
		{"wait with partial records", file("", "wait: 1s", upsert+", version: s_key, absent: keep"),
			`3:18: "wait" cannot go with "absent: keep": the changes to a row must be applied in their order`},
		{"deleting by a lookup", file("envelope: debezium", "", "table: t, upsert_key: s_key"),
			`4:40: a column of "upsert_key" cannot use the lookup p, because a delete is not looked up`},
	})
	mustParse(t, file("", "wait: 1s", upsert+", version: s_key"))
	mustParse(t, file("", "", "table: t, upsert_key: s_key"))
	mustParse(t, file("envelope: debezium"+second, "wait: 1s", "table: t"))
	if !mustParse(t, file("tombstones: delete", "", upsert)).Streams[0].DeleteTombstones {
		t.Error("tombstones do not delete")
	}
}
