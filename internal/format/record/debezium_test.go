package record

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
)

const toast = `"__debezium_unavailable_value"`

func event(op, before, after string) string {
	return fmt.Sprintf(`{"before":%s,"after":%s,"source":{"lsn":1},"op":%q,"ts_ms":1}`, before, after, op)
}

func connectStruct(field string, fields ...string) string {
	return fmt.Sprintf(`{"type":"struct","fields":[%s],"optional":true,"field":%q}`, strings.Join(fields, ","), field)
}

func wrapped(schema, payload string) string {
	return `{"schema":` + schema + `,"payload":` + payload + "}"
}

func connectEvent(field, op, before, after string) string {
	schema := connectStruct("", connectStruct("before", field), connectStruct("after", field))
	return wrapped(schema, event(op, before, after))
}

func changeDecoder(paths string, upsert bool) *Decoder {
	return decoderWith(paths, Options{Debezium: true, Upsert: upsert, KeyFields: []int{0}})
}

func TestChangeEvents(t *testing.T) {
	const row, changed = `{"id":1,"body":"old"}`, `{"id":1,"body":` + toast + "}"
	const needsFull = `bad_value: the change event leaves out the large value of "body", which did not change; ` +
		`set REPLICA IDENTITY FULL on the source table`
	const noKey = `bad_value: the delete has field id, which upsert_key needs, ` +
		`neither in "before" nor in the message's key; set REPLICA IDENTITY FULL on the source table`
	const noBefore = `bad_value: the delete has no row in "before"; set REPLICA IDENTITY FULL on the source table`
	appending := changeDecoder("id body _op", false)
	upserting := changeDecoder("id body _op", true)
	for _, c := range [][4]string{ // key, value, when appending, when upserting if that differs
		{"", event("r", "null", row), `1 "old" "r"`},
		{"", event("u", row, `{"id":1}`), `1 null "u"`},
		{"", wrapped("null", event("c", "null", row)), `1 "old" "c"`},
		{`{"id":2}`, event("d", row, "null"), `1 "old" "d"`, `delete 1 "old" "d"`},
		{`{"id":2}`, event("d", "null", "null"), noBefore, `delete 2 null "d"`},
		{wrapped(connectStruct(""), `{"id":2}`), event("d", `{"id":null}`, "null"), `null null "d"`, `delete 2 null "d"`},
		{`{"other":2}`, event("d", "null", "null"), noBefore, noKey},
		{"", event("d", changed, "null"), needsFull, `delete 1 null "d"`},
		{"", event("u", row, changed), `1 "old" "u"`},
		{"", event("u", "null", changed), needsFull, `partial 1 unchanged "u"`},
		{"", event("u", changed, changed), needsFull, `partial 1 unchanged "u"`},
		{"", event("u", `{"id":1,"body":""}`, changed), needsFull, `partial 1 unchanged "u"`},
		{"", event("c", "null", changed), needsFull},
		{"", event("t", "null", "null"), "bad_value: the source table was truncated..."},
		{"", `{"op":"m","message":{"prefix":"p"}}`, "skip"},
		{"", `null`, "skip"},
		{"", wrapped("null", "null"), "skip"},
		{"", event("c", "null", "null"), `malformed: the change event has the op "c", but no row in "after"`},
		{"", event("x", "null", row), `malformed: the change event has the unknown op "x"`},
		{"", row, `malformed: the message has no "op"...`},
	} {
		r := kafka.Record{Key: []byte(c[0]), Value: []byte(c[1])}
		expect(t, appending, r, c[2])
		if c[3] == "" {
			c[3] = c[2]
		}
		expect(t, upserting, r, c[3])
	}
}

func TestEachPlaceholder(t *testing.T) {
	text := []byte(strings.Trim(toast, `"`))
	encoded := `"` + base64.StdEncoding.EncodeToString(text) + `"`
	numbers := strings.ReplaceAll(fmt.Sprintf("%d", text), " ", ", ")
	for _, c := range [][2]string{
		{`"type":"string"`, toast},
		{`"type":"string","name":"io.debezium.data.Json"`, toast},
		{`"type":"bytes"`, encoded},
		{`"type":"string"`, fmt.Sprintf(`"%x"`, text)},
		{`"type":"array","items":{"type":"string"}`, "[ " + toast + " ]"},
		{`"type":"array","items":{"type":"bytes"}`, "[" + encoded + "]"},
		{`"type":"array","items":{"type":"int32"}`, numbers},
		{`"type":"map","keys":{"type":"string"},"values":{"type":"string"}`, "{" + toast + ":" + toast + "}"},
		{`"type":"string","name":"io.debezium.data.Json"`, fmt.Sprintf("%q", "{"+toast+":"+toast+"}")},
	} {
		after := `{"id":1,"v":` + c[1] + "}"
		for _, m := range []string{event("u", "null", after), connectEvent(`{"field":"v",`+c[0]+"}", "u", "null", after)} {
			expect(t, changeDecoder("id v v.inner", true), message(m), "partial 1 unchanged unchanged")
			expect(t, changeDecoder("id", false), message(m), "1")
			expect(t, changeDecoder("id *", true), message(m),
				`bad_value: the change event leaves out the large value of "v"...`)
		}
	}
	const jsonField = `{"field":"v","type":"string","name":"io.debezium.data.Json"}`
	restorable := connectEvent(jsonField, "u", `{"n":1,"v":"{\"a\":2}"}`, `{"n":2,"v":`+toast+"}")
	expect(t, changeDecoder("v.a *", false), message(restorable), `2 {"n":2,"v":{"a":2}}`)
}

func TestConnectTypes(t *testing.T) {
	const decimal = `"type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}`
	const uuid = `"ab000000-0000-0000-0000-000000000001"`
	named := func(base, name string) string { return fmt.Sprintf(`"type":%q,"name":%q`, base, name) }
	for _, c := range [][3]string{
		{decimal, `"+Do="`, "-19.90"},
		{decimal, `19.90`, "19.90"},
		{decimal, `null`, "null"},
		{`"type":"bytes"`, `"AP8="`, `"\\x00ff"`},
		{named("int32", "org.apache.kafka.connect.data.Date"), "20516", `"2026-03-04"`},
		{named("int32", "org.apache.kafka.connect.data.Time"), "1500", `"00:00:01.5"`},
		{named("int64", "org.apache.kafka.connect.data.Timestamp"), "1500", `"1970-01-01T00:00:01.5Z"`},
		{named("int64", "io.debezium.time.Timestamp"), "1500", `"1970-01-01T00:00:01.5"`},
		{named("int64", "io.debezium.time.MicroTime"), "-90000000000", `"-25:00:00"`},
		{named("int64", "io.debezium.time.MicroDuration"), "1500000", `"1.5 seconds"`},
		{named("string", "io.debezium.time.ZonedTimestamp"), `"2026-03-04T12:00:00+02:00"`, `"2026-03-04T10:00:00Z"`},
		{named("string", "io.debezium.time.IsoDate"), `"2026-03-04Z"`, `"2026-03-04"`},
		{named("string", "io.debezium.time.IsoTime"), `"10:20:30.5Z"`, `"10:20:30.5"`},
		{named("string", "io.debezium.time.IsoTimestamp"), `"2026-03-04T12:00:00Z"`, `"2026-03-04T12:00:00"`},
		{named("int32", "io.debezium.time.Date"), "-2147472692", `"infinity"`},
		{named("int32", "io.debezium.time.Date"), "-2147472691", `"-infinity"`},
		{named("int64", "io.debezium.time.NanoTimestamp"), "9223372036854775807", `"infinity"`},
		{named("int64", "io.debezium.time.NanoTimestamp"), "-9223372036854775808", `"-infinity"`},
		{named("string", "io.debezium.data.Json"), `"[1, 2]"`, `[1, 2]`},
		{named("string", "io.debezium.data.Uuid"), uuid, uuid},
		{
			named("struct", "io.debezium.data.VariableScaleDecimal") + `,"fields":[{"field":"value","type":"bytes"}]`,
			`{"scale":-2,"value":"Bw=="}`,
			`700`,
		},
		{`"type":"array","items":{` + decimal + `}`, `["AQ==", null]`, `[0.01,null]`},
		{`"type":"map","keys":{"type":"int32"},"values":{` + decimal + `}`, `[[1, "AQ=="]]`, `[[1,0.01]]`},
	} {
		field := `{"field":"v",` + c[0] + "}"
		row := `{"v":` + c[1] + "}"
		want := c[2] + ` {"v":` + c[2] + "}"
		expect(t, changeDecoder("v *", false), message(connectEvent(field, "c", "null", row)), want)
		expect(t, decoderOf("v *"), message(wrapped(connectStruct("", field), row)), want)
	}
	field := `{"field":"v",` + decimal + "}"
	expect(t, changeDecoder("v", false), message(connectEvent(field, "c", "null", `{"v":"!"}`)),
		`bad_value: field v: "!" is not base64`)
	expect(t, changeDecoder("v", false), message(connectEvent(field, "u", `{"v":"!"}`, `{"v":"AQ=="}`)), `0.01`)
}

func TestOnlyAnUnmistakableWrapperIsOpened(t *testing.T) {
	d := decoderOf("id payload.id")
	schema := connectStruct("")
	for _, c := range [][2]string{
		{wrapped(schema, `{"id":1}`), "1 null"},
		{` { "payload" : {"id":1}, "schema" : ` + schema + " } ", "1 null"},
		{wrapped(schema, `{"id":1},"id":2`), "2 1"},
		{wrapped(`{"type":"object"}`, `{"id":1}`), "null 1"},
		{wrapped(`"v1"`, `{"id":1}`), "null 1"},
		{wrapped(`null`, `{"id":1}`), "null 1"},
		{wrapped(schema, `{"id":1}`) + "x", "malformed: ..."},
		{wrapped(schema, `null`), "skip"},
	} {
		expect(t, d, message(c[0]), c[1])
	}
}

func TestWrappedEventDoesNotAllocate(t *testing.T) {
	const field = `{"field":"v","type":"bytes","name":"org.apache.kafka.connect.data.Decimal"}`
	m := message(connectEvent(field, "c", "null", `{"id":1,"v":"AQ=="}`))
	expectNoAllocation(t, changeDecoder("id v _op", true), m)
}

func TestUnseenFieldsOfEvents(t *testing.T) {
	d := changeDecoder("id name prize _op", false)
	decode(d, message(event("d", `{"name":"n"}`, "null")))
	decode(d, message(event("c", "null", `{"id":1,"price":2}`)))
	expectUnseen(t, d, `no record has held s.prize, so it is null; did you mean "price"?`)
}

func FuzzEvents(f *testing.F) {
	for _, field := range []string{
		`{"field":"v","type":"bytes"}`,
		`{"field":"v","type":"map","keys":{"type":"bytes"},"values":{"type":"string","name":"io.debezium.data.Json"}}`,
	} {
		f.Add(connectEvent(field, "u", `{"v":[["AQ==","{}"]]}`, `{"id":1,"v":`+toast+"}"), `{"id":1}`)
	}
	f.Add(event("d", "null", "null"), wrapped(connectStruct(""), `{"id":1}`))
	d := changeDecoder("id v v.a * _key.id", true)
	f.Fuzz(func(t *testing.T, text, key string) {
		out := must(d.Decode(t.Context(), partition, &kafka.Record{Key: []byte(key), Value: []byte(text)}))
		for _, v := range out.Values {
			if v.Kind() == value.JSON && !json.Valid([]byte(v.Str())) {
				t.Fatalf("invalid JSON: %s", v.Str())
			}
		}
		if out.Values != nil && out.Action == Insert && isPlaceholder(out.Values[1]) {
			t.Fatal("the placeholder has become data")
		}
	})
}

func TestConnectJSONIsBounded(t *testing.T) {
	const item = `{"type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"400"}}`
	const field = `{"field":"v","type":"array","items":` + item + `}`
	d := decoderOf("v")
	schema := connectStruct("", field)
	payload := `{"v":[` + strings.Repeat(`"AQ==",`, 50_000) + `null]}`
	expect(t, d, message(wrapped(schema, payload)), "too_large: the parts of the message that are in use...")
	expect(t, d, message(wrapped(schema, `{"v":[]}`)), "[]")
}
