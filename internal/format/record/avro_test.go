package record

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/avro"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

type object = map[string]any

// avro registers a schema, and has another implementation encode v.
func (r *rig) avro(schema string, v any) []byte {
	return r.rawAvro(schema, string(must(must(avro.Parse(schema)).Encode(v))))
}

func (r *rig) rawAvro(schema, body string) []byte {
	return sandboxtest.Frame(r.Register("avro", sandbox.Schema{Text: schema}), []byte(body))
}

// avroRecord takes each field's name and type in turn.
func avroRecord(name string, fields ...string) string {
	var list []string
	for f := range slices.Chunk(fields, 2) {
		list = append(list, fmt.Sprintf(`{"name":%q,"type":%s}`, f[0], f[1]))
	}
	return fmt.Sprintf(`{"type":"record","name":%q,"fields":[%s]}`, name, strings.Join(list, ","))
}

func long(n int64) string { return string(binary.AppendVarint(nil, n)) }

func TestAvroTypes(t *testing.T) {
	r := newRig(t)
	logical := func(base, name string) string { return fmt.Sprintf(`{"type":%q,"logicalType":%q}`, base, name) }
	wide, _ := new(big.Rat).SetString("-12345678901234567890123456.78")
	for _, c := range []struct {
		schema string
		v      any
		want   string
	}{
		{`"null"`, nil, "null"},
		{`"boolean"`, true, "true"},
		{`"int"`, math.MinInt32, "-2147483648"},
		{`"long"`, math.MinInt64, "-9223372036854775808"},
		{`"float"`, float32(3.14), "3.14"},
		{`"double"`, 19.99, "19.99"},
		{`"double"`, math.Inf(-1), `"-Infinity"`},
		{`"string"`, "a\"é", `"a\"é"`},
		{`"bytes"`, []byte{0, 255}, `"\\x00ff"`},
		{`{"type":"fixed","name":"F","size":2}`, []byte{1, 2}, `"\\x0102"`},
		{`{"type":"enum","name":"E","symbols":["A","B"]}`, "B", `"B"`},
		{`["null","int","string"]`, "x", `"x"`},
		{`{"type":"array","items":["null","long"]}`, []any{1, nil}, "[1,null]"},
		{`{"type":"array","items":"long"}`, []any{}, "[]"},
		{`{"type":"map","values":` + logical("int", "date") + `}`, object{"k": 1}, `{"k":"1970-01-02"}`},
		{avroRecord("Empty"), object{}, "{}"},
		{`{"type":"bytes","logicalType":"decimal","precision":38,"scale":2}`, wide, "-12345678901234567890123456.78"},
		{
			`{"type":"fixed","name":"D","size":16,"logicalType":"decimal","precision":38,"scale":3}`,
			big.NewRat(-3, 2),
			"-1.500",
		},
		{logical("int", "date"), -1, `"1969-12-31"`},
		{logical("int", "time-millis"), 3_723_040, `"01:02:03.04"`},
		{logical("long", "time-micros"), 86_399_000_001, `"23:59:59.000001"`},
		{logical("long", "timestamp-millis"), -1, `"1969-12-31T23:59:59.999Z"`},
		{logical("long", "timestamp-micros"), 1, `"1970-01-01T00:00:00.000001Z"`},
		{logical("long", "timestamp-nanos"), 1500, `"1970-01-01T00:00:00.000002Z"`},
		{logical("long", "local-timestamp-millis"), 1000, `"1970-01-01T00:00:01"`},
		{logical("long", "local-timestamp-micros"), 1000, `"1970-01-01T00:00:00.001"`},
		{logical("long", "local-timestamp-nanos"), 1000, `"1970-01-01T00:00:00.000001"`},
		{logical("long", "unheard-of"), 5, `5`},
		{
			`{"type":"fixed","name":"U","size":16,"logicalType":"uuid"}`,
			[16]byte{0: 0xab, 15: 1},
			`"ab000000-0000-0000-0000-000000000001"`,
		},
		{`{"type":"fixed","name":"P","size":12,"logicalType":"duration"}`, [12]byte{0: 1, 4: 2, 8: 3}, `"P1M2DT0.003S"`},
		{`{"type":"long","connect.name":"io.debezium.time.MicroTimestamp"}`, 9223372036825200000, `"infinity"`},
		{`{"type":"string","connect.name":"io.debezium.data.Json"}`, `{"a": 1}`, `{"a": 1}`},
		{
			avroRecord("io.debezium.data.VariableScaleDecimal", "scale", `"int"`, "value", `"bytes"`),
			object{"scale": 3, "value": []byte{1, 0}},
			"0.256",
		},
	} {
		m := kafka.Record{Value: r.avro(avroRecord("R", "v", c.schema, "end", `"int"`), object{"v": c.v, "end": 9})}
		expect(t, r.decoder("avro", "v end"), m, c.want+" 9")
		expect(t, r.decoder("avro", "end"), m, "9")
		expect(t, r.decoder("avro", "*"), m, `{"v":`+c.want+`,"end":9}`)
	}
}

func TestAvroEvolution(t *testing.T) {
	r := newRig(t)
	d := r.decoder("avro", "id qty count n.at n.tags.k n citty")
	first := avroRecord("R", "id", `"int"`, "qty", `"int"`, "city", `"string"`)
	expect(t, d, kafka.Record{Value: r.avro(first, object{"id": 1, "qty": 2, "city": ""})},
		"1 2 null null null null null")

	inner := avroRecord("N", "at", `"long"`, "tags", `{"type":"map","values":"int"}`)
	renamed := avroRecord("R", "n", `["null",`+inner+`]`, "count", `"long","aliases":["qty","id"]`, "id", `"string"`)
	body := long(1) + long(1000) + long(1) + "\x02k" + long(5) + long(0) + long(3) + "\x02x"
	expect(t, d, kafka.Record{Value: r.rawAvro(renamed, body)},
		`"x" 3 3 "1970-01-01T00:00:01Z" 5 {"at":1000,"tags":{"k":5}} null`)

	wrongDefault := avroRecord("my-topic.R", "id", `"long","default":null`)
	expect(t, d, kafka.Record{Value: r.rawAvro(wrongDefault, long(4))}, "4 null...")
	expectUnseen(t, d, `no record has held s.citty, so it is null; did you mean "city"?`)
}

func TestAvroReferences(t *testing.T) {
	r := newRig(t)
	refer := func(names ...string) (references []sandbox.SchemaReference) {
		for _, name := range names {
			references = append(references, sandbox.SchemaReference{Name: name, Subject: name, Version: 1})
		}
		return references
	}
	r.Register("a.City", sandbox.Schema{Text: avroRecord("a.City", "zip", `"int"`)})
	r.Register("a.Home", sandbox.Schema{Text: avroRecord("a.Home", "city", `"City"`), References: refer("a.City")})
	r.Register("b.Shop", sandbox.Schema{Text: avroRecord("b.Shop", "city", `"a.City"`), References: refer("a.City")})
	id := r.Register("s", sandbox.Schema{Text: `["a.Home","b.Shop"]`, References: refer("a.Home", "b.Shop")})
	expect(t, r.decoder("avro", "city.zip"), kafka.Record{Value: sandboxtest.Frame(id, []byte(long(1)+long(7)))}, "7")
}

func TestAvroSchemasThatCannotBeUsed(t *testing.T) {
	r := newRig(t)
	for i, c := range [][2]string{
		{`{`, "it is not JSON..."},
		{`{"type":"array"}`, "a type is missing"},
		{`{"type":"fixed","name":"F","size":-1}`, `the fixed "F" has no valid size`},
		{avroRecord("R", "v", `["null","record"]`), `field v: the type "record" is not defined`},
	} {
		want := fmt.Sprintf("malformed: schema %d cannot be used: %s", i+1, c[1])
		expect(t, r.decoder("avro", "*"), kafka.Record{Value: r.rawAvro(c[0], "")}, want)
	}
}

func TestAvroMessagesThatAreInvalid(t *testing.T) {
	r := newRig(t)
	const ints, nulls = `{"type":"array","items":"int"}`, `{"type":"array","items":"null"}`
	list := avroRecord("L", "next", `["null","L"]`)
	doubling := avroRecord("E0")
	for i := 1; i < 40; i++ {
		doubling = avroRecord(fmt.Sprint("E", i), "a", doubling, "b", fmt.Sprintf(`"E%d"`, i-1))
	}
	for _, c := range [][3]string{
		{`"int"`, "", "malformed: invalid Avro after 0 bytes: it ends too early (schema 1)"},
		{`"int"`, "\x02\x02", "malformed: invalid Avro after 1 bytes: more bytes follow the value..."},
		{`"int"`, long(1 << 31), "malformed: invalid Avro after 5 bytes: 2147483648 is too large for an int..."},
		{`"long"`, strings.Repeat("\xff", 10), "malformed: invalid Avro after 0 bytes: a number has more than 64 bits..."},
		{`"boolean"`, "\x02", "malformed: invalid Avro after 1 bytes: 2 is not a boolean..."},
		{`"string"`, long(-1), "malformed: invalid Avro after 1 bytes: a value of -1 bytes..."},
		{`"bytes"`, long(math.MaxInt64), "malformed: ..."},
		{`["null"]`, long(1), "malformed: invalid Avro after 1 bytes: the union has no branch 1..."},
		{
			`{"type":"enum","name":"E","symbols":["A"]}`,
			long(-1),
			"malformed: invalid Avro after 1 bytes: the enum has no symbol -1...",
		},
		{ints, long(math.MaxInt64), "malformed: ..."},
		{ints, long(math.MinInt64) + long(0), "malformed: ..."},
		{ints, long(-1) + long(2) + "\x02\x00", "malformed: invalid Avro after 3 bytes: a block has 1 bytes, not the 2..."},
		{ints, long(-1) + long(1) + "\x02" + long(1) + "\x04\x00", "null..."},
		{nulls, long(math.MaxInt64), "too_large: the message holds too many values..."},
		{doubling, "", "too_large: the message holds too many values..."},
		{list, strings.Repeat("\x02", 198) + "\x00", "null..."},
		{list, strings.Repeat("\x02", 199) + "\x00", "too_large: the message is nested more than 200 levels deep..."},
	} {
		for _, paths := range []string{"none", "none v", "none v.next.next *"} {
			expect(t, r.decoder("avro", paths), kafka.Record{Value: r.rawAvro(avroRecord("R", "v", c[0]), c[1])}, c[2])
		}
	}
	timed := avroRecord("R", "v", `{"type":"long","logicalType":"timestamp-millis"}`)
	late := kafka.Record{Value: r.rawAvro(timed, long(1<<60))}
	expect(t, r.decoder("avro", "v"), late, "bad_value: field v: 1152921504606846976 is out of range for a date or time")
	expect(t, r.decoder("avro", "none"), late, "null")
	wordy := `{"type":"array","items":` + avroRecord("W", strings.Repeat("n", 1000), `"null"`) + `}`
	expect(t, r.decoder("avro", "*"), kafka.Record{Value: r.rawAvro(wordy, long(20_000)+long(0))},
		"too_large: the parts of the message that are in use...")
}

var avroSale = avroRecord("Sale",
	"id", `"long"`,
	"price", `{"type":"bytes","logicalType":"decimal","precision":9,"scale":2}`,
	"weight", `"double"`,
	"note", `["null","string"]`,
	"tags", `{"type":"map","values":{"type":"array","items":"boolean"}}`,
	"next", `["null","Sale"]`,
)

func (r *rig) avroSale() []byte {
	sale := object{
		"id":     1,
		"price":  big.NewRat(5, 2),
		"weight": 1.0 / 3,
		"note":   "n",
		"tags":   object{"k": []bool{true}},
		"next":   nil,
	}
	outer := maps.Clone(sale)
	outer["next"] = sale
	return r.avro(avroSale, outer)
}

func TestBinaryFormatsDoNotAllocate(t *testing.T) {
	r := newRig(t)
	for format, data := range map[string][]byte{"avro": r.avroSale(), "protobuf": r.protoSale()} {
		expectNoAllocation(t, r.decoder(format, "id price weight note next.id"), kafka.Record{Value: data})
	}
}

// fuzzBodies checks that skipping, picking and writing out agree on whether a body is valid, and that another
// implementation takes each body that passes.
func fuzzBodies(f *testing.F, r *rig, format string, seed []byte, takes func(body []byte) bool) {
	skipping := r.decoder(format, "none")
	picking := r.decoder(format, "* id price weight tags.k next next.next.note")
	f.Add(seed[frameSize:])
	f.Fuzz(func(t *testing.T, body []byte) {
		m := kafka.Record{Value: slices.Concat(seed[:frameSize], body)}
		skipped := must(skipping.Decode(t.Context(), partition, &m))
		picked := must(picking.Decode(t.Context(), partition, &m))
		valid := skipped.Cause == nil
		if valid != (picked.Cause == nil || picked.Cause.Reason == "bad_value") || valid && !takes(body) {
			t.Fatal(skipped.Cause, picked.Cause)
		}
		for _, v := range picked.Values {
			if v.Kind() == value.JSON && !json.Valid([]byte(v.Str())) {
				t.Fatalf("invalid JSON: %s", v.Str())
			}
		}
	})
}

func FuzzAvro(f *testing.F) {
	r := newRig(f)
	schema := must(avro.Parse(avroSale))
	fuzzBodies(f, r, "avro", r.avroSale(), func(body []byte) bool {
		var sale any
		rest, err := schema.Decode(body, &sale)
		return err == nil && len(rest) == 0
	})
}

func TestAvroBytesAloneHaveNoLength(t *testing.T) {
	r := newRig(t)
	for body, want := range map[string]string{"abc": `"\\x616263"`, "\x04ab": `"\\x046162"`} {
		expect(t, r.decoder("json", "_key"), kafka.Record{Key: r.rawAvro(`"bytes"`, body), Value: []byte("{}")}, want)
	}
}

func TestAvroQuotedScale(t *testing.T) {
	r := newRig(t)
	schema := avroRecord("R", "v", `{"type":"bytes","logicalType":"decimal","precision":9,"scale":"2"}`)
	expect(t, r.decoder("avro", "v"), kafka.Record{Value: r.rawAvro(schema, long(2)+"\x07\xc6")}, "19.90")
}
