package record

import (
	"fmt"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
)

// keyed returns a message. An empty key or value is a missing one.
func keyed(key, text string) (r kafka.Record) {
	if key != "" {
		r.Key = []byte(key)
	}
	if text != "" {
		r.Value = []byte(text)
	}
	return r
}

func expectWarning(t *testing.T, d *Decoder, part string) {
	t.Helper()
	got := strings.Join(d.Warnings("s"), "\n")
	if !strings.Contains(got, part) || part == "" && got != "" {
		t.Errorf("got the warnings %q, want %q", got, part)
	}
}

const isFillerLetter = "bad_value: the delete has ..."

func TestFillersNeverNameARow(t *testing.T) {
	for _, c := range []struct{ field, key, before, want string }{
		{"id", `{"id":0}`, `{"id":0,"n":0}`, "delete 0"},
		{"id", `0`, `{"n":null,"id":0,"s":""}`, "delete 0"},
		{"id", `Struct{id=0}`, `{"s":"","id":0}`, "delete 0"},
		{"id", ``, `{"id":0,"s":""}`, "delete 0"},
		{"n", `{"n":7}`, `{"id":5,"n":0}`, "delete 7"},
		{"n", `{"id":5}`, `{"id":5,"n":0,"s":"real"}`, "delete 0"},
		{"n", `{"id":5}`, `{"id":5,"n":0,"s":"","t":null}`, isFillerLetter},
		{"n", `5`, `{"id":5,"n":0}`, isFillerLetter},
		{"n", `5`, `{"id":5,"n":null}`, isFillerLetter},
		{"n", ``, `{"id":5,"n":0}`, isFillerLetter},
		{"t", `{"id":5}`, `{"id":5,"t":"1970-01-01T00:00:00Z","state":"its default"}`, isFillerLetter},
	} {
		expect(t, changeDecoder(c.field, true), keyed(c.key, event("d", c.before, "null")), c.want)
	}
}

func TestEachFiller(t *testing.T) {
	for _, blank := range []string{
		`0`, `0.0`, `false`, `""`, `"AA=="`, `"0.00"`, `[]`, `"{}"`, `{}`, `{"scale":0,"value":"AA=="}`,
		`"1970-01-01T00:00:00.000000Z"`, `"1970-01-01T01:00:00+01:00"`, `"1970-01-01Z"`, `"00:00:00Z"`,
		`"P0Y0M0DT0H0M0S"`, `"00000000-0000-0000-0000-000000000000"`, `{"x":0.0,"y":0.0,"wkb":"AQ==","srid":null}`,
	} {
		filled := keyed(`{"id":5}`, event("d", `{"id":5,"v":`+blank+"}", "null"))
		for _, paths := range []string{"v", "*", "_before.v", "_before"} {
			expect(t, changeDecoder(paths, false), filled, isFillerLetter)
		}
		expect(t, changeDecoder("v", true), filled, isFillerLetter)
		expect(t, changeDecoder("id", false), filled, "5")
		full := keyed(`{"id":5}`, event("d", `{"id":5,"v":`+blank+`,"a":1,"b":2}`, "null"))
		expect(t, changeDecoder("id v", false), full, "5 ...")
		update := event("u", `{"id":5,"v":`+blank+"}", `{"id":5,"v":`+toast+"}")
		expect(t, changeDecoder("id v", true), message(update), "partial 5 unchanged")
	}
}

func TestASchemaTellsFillers(t *testing.T) {
	const fields = `{"field":"region","type":"string","default":"eu"},{"field":"n","type":"int32","optional":true}`
	d := changeDecoder("region", true)
	for before, want := range map[string]string{
		`{"id":5,"region":"eu","n":null}`: isFillerLetter,
		`{"id":5,"region":"us","n":null}`: `delete "us"`,
		`{"id":5,"region":"eu","n":0}`:    `delete "eu"`, // a column that may be null is never filled with a zero
	} {
		expect(t, d, keyed(`{"id":5}`, connectEvent(fields, "d", before, "null")), want)
	}
}

func TestFlatEvents(t *testing.T) {
	options := Options{Debezium: true, Flat: true, KeyFields: []int{0}}
	appending := decoderWith("id body _op", options)
	options.Upsert = true
	upserting := decoderWith("id body _op", options)
	const leftOut = "bad_value: the change event leaves out..."
	for _, c := range [][3]string{ // value, when appending, when upserting if that differs
		{`{"id":1,"body":"b"}`, `1 "b" null`},
		{`{"id":1,"body":"b","__deleted":"false","__op":"r"}`, `1 "b" "r"`},
		{`{"id":1,"body":"b","__deleted":"true"}`, `1 "b" "d"`, `delete 1 "b" "d"`},
		{`{"id":1,"body":"b","__op":"d"}`, `1 "b" "d"`, `delete 1 "b" "d"`},
		{`{"id":1,"body":"","__deleted":true,"__lsn":9}`, isFillerLetter, `delete 1 "" "d"`},
		{`{"__deleted":true}`, "bad_value: the delete has no values...", `delete 1 null "d"`},
		{wrapped(connectStruct(""), `{"id":1,"__deleted":"true"}`), `1 null "d"`, `delete 1 null "d"`},
		{`{"id":1,"body":` + toast + "}", leftOut, "partial 1 unchanged null"},
		{`{"id":1,"__op":"c","body":` + toast + "}", leftOut},
		{`{"id":1,"__deleted":"maybe"}`, "bad_value: field __deleted: ..."},
		{`{"__op":"t"}`, "bad_value: the source table was truncated..."},
		{event("c", "null", `{"id":1}`), "malformed: the message is a whole change event..."},
		{`null`, "skip"},
	} {
		expect(t, appending, keyed(`{"id":1}`, c[0]), c[1])
		if c[2] == "" {
			c[2] = c[1]
		}
		expect(t, upserting, keyed(`{"id":1}`, c[0]), c[2])
	}
	for _, op := range []string{`u`, `"u"`, wrapped(`{"type":"string"}`, `"u"`)} {
		r := message(`{"id":1}`)
		r.Headers = r.Headers.With([]byte("__op"), []byte(op))
		expect(t, upserting, r, `1 null "u"`)
	}
	expectNoAllocation(t, upserting, message(`{"id":1,"body":"b","__deleted":"false"}`))
}

func TestFlatEventsInBinaryFormats(t *testing.T) {
	r := newRig(t)
	for format, write := range map[string]func(id, n int, deleted string) []byte{
		"avro": func(id, n int, deleted string) []byte {
			return r.avro(`{"type":"record","name":"V","fields":[{"name":"id","type":"int"},{"name":"n","type":"int"},
				{"name":"__deleted","type":"string"}]}`, map[string]any{"id": id, "n": n, "__deleted": deleted})
		},
		"protobuf": func(id, n int, deleted string) []byte {
			return r.proto("message V { int32 id = 1; int32 n = 2; string __deleted = 3; string __op = 4; }",
				fmt.Sprintf("id: %d n: %d __deleted: %q", id, n, deleted))
		},
	} {
		d := decoderWith("id n _op", Options{Format: format, Registry: r.client, Debezium: true, Flat: true})
		key := []byte(`{"id":0}`)
		expect(t, d, kafka.Record{Key: key, Value: write(0, 0, "false")}, "0 0 null")
		expect(t, d, kafka.Record{Key: key, Value: write(0, 3, "true")}, `0 3 "d"`)
		expect(t, d, kafka.Record{Key: key, Value: write(0, 0, "true")}, isFillerLetter)

		plain := r.decoder(format, "id")
		expect(t, plain, kafka.Record{Value: write(1, 0, "false")}, "1")
		expectWarning(t, plain, "debezium-flat")
	}
}

func TestWarningsAboutTheEnvelope(t *testing.T) {
	flat := Options{Debezium: true, Flat: true, Upsert: true, KeyFields: []int{0}}
	whole := Options{Debezium: true, Upsert: true, KeyFields: []int{0}}
	const row, deleted = `{"id":1,"n":2}`, `{"id":1,"__deleted":"true"}`
	const defaulted, unchanged = `{"id":1,"n":0,"active":true}`, `{"id":1,"n":"__debezium_unavailable_value"}`
	tombstones := Options{DeleteTombstones: true, Upsert: true, KeyFields: []int{0}}
	for _, c := range []struct {
		paths    string
		options  Options
		messages []string
		want     string
	}{
		{"id", Options{}, []string{deleted}, `"envelope: debezium-flat"`},
		{"*", Options{}, []string{deleted}, `"envelope: debezium-flat"`},
		{"id", whole, []string{deleted}, `"envelope: debezium-flat"`},
		{"id", Options{}, append(strings.Fields(strings.Repeat(row+" ", 1100)), deleted), "debezium-flat"},
		{"id", Options{}, []string{event("c", "null", row)}, `"envelope: debezium"`},
		{"id", flat, []string{event("c", "null", row)}, `"envelope: debezium"`},
		{"after.id", Options{}, []string{event("c", "null", row)}, ""},
		{"id", flat, []string{row, ""}, `"tombstones: delete"`},
		{"id", flat, []string{row, deleted, ""}, ""},
		{"n", whole, []string{event("u", "null", row)}, "upsert_key uses s.n, which is not in the messages' keys"},
		{"id", whole, []string{event("u", "null", row)}, ""},
		{"n", flat, []string{row}, "so a row stays behind when that changes"},
		{"id n", Options{Debezium: true}, []string{event("u", "null", row)}, ""},
		{"id n", Options{Debezium: true}, []string{event("u", "null", row), event("d", row, "null")}, "does not log s.n"},
		{"n", whole, []string{event("d", defaulted, "null")}, "s.n was taken as real"},
		{"n", whole, []string{event("u", row, row), event("d", defaulted, "null")}, ""},
		{"id n", whole, []string{event("u", "null", unchanged)}, "which are stale if"},
		{"n", tombstones, []string{row}, ""}, // the key is an object, whose members have names
		{"id _source", whole, []string{event("c", "null", `{"id":1,"_source":"web"}`)}, "has a column _source"},
		{"id _source.lsm", whole, []string{event("c", "null", row)}, `s._source.lsm, so it is null`},
	} {
		d := decoderWith(c.paths, c.options)
		for _, m := range c.messages {
			decode(d, keyed(`{"id":1}`, m))
		}
		expectWarning(t, d, c.want)
	}
}

func TestAKeyThatIsAnotherFieldGivesAWarning(t *testing.T) {
	for field, want := range map[string]string{"id": "", "n": "removes another row or none"} {
		d := decoderWith(field, Options{DeleteTombstones: true, Upsert: true, KeyFields: []int{0}})
		decode(d, keyed("7", `{"id":7,"n":8}`))
		expectWarning(t, d, want)
	}
}

func TestKeysInBraces(t *testing.T) {
	const broken = "bad_value: the message's key, ..."
	for key, want := range map[string]string{`{"k":"a"`: broken, `{'k': 'a'}`: broken, "\uFEFF" + `{"k":1}`: "1"} {
		expect(t, decoderOf("_key.k"), keyed(key, "{}"), want)
	}
	d := decoderWith("id", Options{DeleteTombstones: true, Upsert: true, KeyFields: []int{0}})
	expect(t, d, keyed("{a0ee-bc99}", ""), `delete "{a0ee-bc99}"`)
}

func TestPlaceholdersWithoutAnEnvelope(t *testing.T) {
	const leftOut = `bad_value: the change event leaves out the large value of "v"...`
	for _, form := range []string{
		toast, `"` + inBase64 + `"`, `"` + inHex + `"`, "[" + toast + "]", inUUIDs, inHstore,
		strings.ReplaceAll(inNumbers, ",", ", "), `{"wkb":"` + pointForms[1] + `","srid":4326}`,
	} {
		row := `{"id":1,"v":` + form + "}"
		for _, path := range []string{"v", "v.a", "v.a.b"} {
			expect(t, decoderWith("id "+path, Options{Upsert: true}), message(row), "partial 1 unchanged")
			expect(t, decoderOf("id "+path), message(row), leftOut)
		}
		expect(t, decoderWith("v v.a", Options{Upsert: true}), message(row), "partial unchanged unchanged")
		expect(t, decoderOf("id"), message(row), "1")
		expect(t, changeDecoder("v.a", false), message(event("d", row, "null")), leftOut)
		for _, path := range []string{"*", "after"} {
			expect(t, decoderWith(path, Options{Upsert: true}), message(event("u", "null", row)), leftOut)
		}
	}
	const mention = `{"v":"see __debezium_unavailable_value"}`
	expect(t, decoderOf("*"), message(mention), mention)
	expectNoAllocation(t, decoderOf("v.a w"), message(`{"v":{"a":"`+strings.Repeat("x", 40)+`"},"w":`+mention[:9]+`"}}`))
}

func TestSourceAndBefore(t *testing.T) {
	d := changeDecoder("id _source _source.lsn _before.at _before", true)
	expect(t, d, message(event("c", "null", `{"id":1}`)), `1 {"lsn":1} 1 null null`)
	expect(t, d, message(event("u", `{"id":1,"at":0}`, `{"id":1}`)),
		`1 {"lsn":1} 1 "1970-01-01T00:00:00Z" {"id":1,"at":0}`)
	for _, path := range []string{"_before", "_before.v", "_before.v.a"} {
		expect(t, changeDecoder(path, false), message(event("u", `{"v":`+toast+"}", "{}")),
			`bad_value: the change event leaves out the large value of "v"...`)
	}
	expect(t, decoderOf("_source"), message(`{"_source":3}`), "3")
}

func TestAbsent(t *testing.T) {
	r := newRig(t)
	absent := func(options Options, paths ...string) *Decoder {
		layout := NewLayout(nil)
		for _, path := range paths {
			layout.AddAbsent(strings.Split(path, "."))
		}
		options.Registry = r.client
		return NewDecoder(layout, options)
	}
	for row, want := range map[string]string{
		`{}`:                    "true true null",
		`{"a":null}`:            "null null null",
		`{"a":{}}`:              "null true null",
		`{"a":{"b":null}}`:      "null null null",
		`{"a":{"b":1},"a":{}}`:  "null true null",
		`{"other":1,"a":"abc"}`: "null null null",
	} {
		expect(t, absent(Options{}, "a", "a.b", "_offset"), message(row), want)
		expect(t, absent(Options{}, "a", "a.b", "_offset"), message(wrapped(connectStruct(""), row)), want)
		expect(t, absent(Options{Debezium: true}, "a", "a.b", "_op"), message(event("u", `{"a":{"b":1}}`, row)), want)
	}
	inAvro := r.avro(`{"type":"record","name":"V","fields":[{"name":"a","type":"null"}]}`, map[string]any{"a": nil})
	expect(t, absent(Options{Format: "avro"}, "a", "b"), kafka.Record{Value: inAvro}, "null true")
	inProto := r.proto("message M { int32 a = 1; optional int32 b = 2; optional int32 c = 3; M d = 4; }", "c: 0")
	expect(t, absent(Options{Format: "protobuf"}, "a", "b", "c", "d.a"), kafka.Record{Value: inProto},
		"null true null true")
}

func TestPrevious(t *testing.T) {
	layout := NewLayout(map[string]*value.TimeFormat{"day": must(value.ParseTimeFormat("epoch_days"))})
	layout.AddPrevious(layout.Add([]string{"day"}))
	byDay := NewDecoder(layout, Options{Debezium: true, Upsert: true, KeyFields: []int{0}})
	const same, moved = `"1970-01-03" "1970-01-03"`, `"1970-01-03" "1970-01-01"`
	update := func(before string) kafka.Record { return keyed(`{"id":5}`, event("u", before, `{"id":5,"day":2}`)) }
	for before, want := range map[string]string{
		`null`:                         same,
		`{"id":5,"day":null}`:          same,
		`{"id":5,"day":0}`:             same,
		`{"id":5,"day":` + toast + `}`: same,
		`{"id":5,"day":0,"s":"real"}`:  moved,
		`{"id":5,"day":1}`:             `"1970-01-03" "1970-01-02"`,
	} {
		expect(t, byDay, update(before), want)
	}
	expect(t, byDay, message(event("c", `{"day":1}`, `{"day":2}`)), same)

	layout.AddPrevious(layout.Add([]string{"id"}))
	byDayAndID := NewDecoder(layout, Options{Debezium: true, Upsert: true, KeyFields: []int{0, 2}})
	expect(t, byDayAndID, update(`{"id":5,"day":0}`), moved+" 5 5")
}

func TestSchemaless(t *testing.T) {
	layout := NewLayout(nil)
	layout.Add([]string{"id"})
	layout.AddSchemaless()
	d := NewDecoder(layout, Options{Debezium: true, Upsert: true, DeleteTombstones: true, KeyFields: []int{0}})
	const row = `{"id":1}`
	expect(t, d, message(event("c", "null", row)), "1 true")
	expect(t, d, message(wrapped("null", event("c", "null", row))), "1 true")
	expect(t, d, message(wrapped(connectStruct(""), event("c", "null", row))), "1 null")
	expect(t, d, keyed(row, ""), "delete 1 true")
	expect(t, d, keyed(wrapped(connectStruct(""), row), ""), "delete 1 null")
	expect(t, NewDecoder(layout, Options{}), message(row), "1 null")
}

func FuzzDeletes(f *testing.F) {
	f.Add(connectEvent(`{"field":"v","type":"string","default":"a"}`, "d", `{"id":0,"v":"a"}`, "null"), `{"id":0}`)
	f.Add(`{"schema":{"type":"struct","fields":[]},"payload":{"id":NaN,"v":{"a":""},"__deleted":true}}`, "Struct{id=0}")
	f.Add(event("u", `{"id":0}`, `{"id":1,"v":`+toast+"}"), "0")
	var decoders []*Decoder
	for _, options := range []Options{{}, {Debezium: true}, {Debezium: true, Flat: true}} {
		options.NaN = "keep"
		decoders = append(decoders, decoderWith("id v.a * _before.v", options))
		options.Upsert = true
		options.DeleteTombstones = true
		options.KeyFields = []int{0}
		decoders = append(decoders, decoderWith("id v.a _key.id", options))
	}
	f.Fuzz(func(t *testing.T, text, key string) {
		for _, d := range decoders {
			out := must(d.Decode(t.Context(), partition, new(keyed(key, text))))
			if out.Cause != nil || out.Action == Skip {
				continue
			}
			if isPlaceholder(out.Values[0]) || out.Action == Delete && out.Values[0].IsNull() {
				t.Fatalf("the key is %v", out.Values[0])
			}
		}
	})
}
