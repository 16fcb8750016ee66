package record

import (
	"context"
	"strings"
	"testing"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func protoFile(text string) string {
	if strings.HasPrefix(text, "syntax") || strings.HasPrefix(text, "edition") {
		return text
	}
	return `syntax = "proto3"; import "google/protobuf/timestamp.proto"; import "google/protobuf/duration.proto";
		import "google/protobuf/wrappers.proto"; import "google/protobuf/struct.proto"; ` + text
}

// firstMessage returns an empty message of a file's first type, for Google's implementation.
func firstMessage(schema string) proto.Message {
	files := protocompile.SourceAccessorFromMap(map[string]string{"m": protoFile(schema)})
	resolver := protocompile.WithStandardImports(&protocompile.SourceResolver{Accessor: files})
	compiler := protocompile.Compiler{Resolver: resolver}
	return dynamicpb.NewMessage(must(compiler.Compile(context.Background(), "m"))[0].Messages().Get(0))
}

// proto registers a schema, and encodes its first message from the text format.
func (r *rig) proto(schema, text string) []byte {
	m := firstMessage(schema)
	if err := prototext.Unmarshal([]byte(text), m); err != nil {
		r.t.Fatal(err)
	}
	return r.rawProto(schema, "\x00"+string(must(proto.Marshal(m))))
}

func (r *rig) rawProto(schema, body string) []byte {
	return sandboxtest.Frame(r.Register("proto", sandbox.Schema{Type: "PROTOBUF", Text: protoFile(schema)}), []byte(body))
}

func TestProtobufTypes(t *testing.T) {
	r := newRig(t)
	for _, c := range [][4]string{ // the type, a value, what that gives, and what its absence gives
		{"bool", "true", "true", "false"},
		{"int32", "-1", "-1", "0"},
		{"sint32", "-2147483648", "-2147483648", "0"},
		{"sfixed32", "-2", "-2", "0"},
		{"fixed32", "4294967295", "4294967295", "0"},
		{"sint64", "-3", "-3", "0"},
		{"sfixed64", "-4", "-4", "0"},
		{"uint64", "18446744073709551615", "18446744073709551615", "0"},
		{"float", "3.14", "3.14", "0"},
		{"double", "nan", `"NaN"`, "0"},
		{"string", `"é"`, `"é"`, `""`},
		{"bytes", `"\x01"`, `"\\x01"`, `"\\x"`},
		{"E", "B", `"B"`, `"A"`},
		{"E", "7", `7`, `"A"`},
		{"optional int32", "0", "0", "null"},
		{"repeated double", "[1.5, 2]", "[1.5,2]", "[]"},
		{"repeated E", "[B, A]", `["B","A"]`, "[]"},
		{"repeated N", "[{}, {n: 1}]", `[{"n":0},{"n":1}]`, "[]"},
		{"map<int32, N>", "{key: 3 value {n: 1}}", `{"3":{"n":1}}`, "{}"},
		{"N", "{}", `{"n":0}`, "null"},
		{"google.protobuf.Timestamp", "{seconds: -1 nanos: 1000}", `"1969-12-31T23:59:59.000001Z"`, "null"},
		{"google.protobuf.Duration", "{seconds: -1 nanos: -500000000}", `"-1.5 seconds"`, "null"},
		{"google.protobuf.Int64Value", "{}", "0", "null"},
		{
			"google.protobuf.Struct",
			`{fields {key: "a" value {list_value {
				values {null_value: NULL_VALUE} values {number_value: 1} values {struct_value {}}}}}}`,
			`{"a":[null,1,{}]}`,
			"null",
		},
	} {
		schema := "message M { " + c[0] + " v = 40; } message N { int32 n = 1; } enum E { A = 0; B = 1; }"
		expect(t, r.decoder("protobuf", "v *"), kafka.Record{Value: r.proto(schema, "v: "+c[1])}, c[2]+` {"v":`+c[2]+"}")
		expect(t, r.decoder("protobuf", "v"), kafka.Record{Value: r.proto(schema, "")}, c[3])
	}
}

func TestProtobufWire(t *testing.T) {
	r := newRig(t)
	const (
		nested  = "message A { int32 a = 1; } message B { map<int32, int32> m = 1; message C { int32 c = 1; } }"
		merging = "message M { M m = 1; int32 a = 2; repeated int32 r = 3; oneof o { int32 x = 4; M y = 5; } }"
		typed   = `import "google/type/date.proto"; import "google/type/timeofday.proto";
			import "confluent/meta.proto"; import "confluent/type/decimal.proto";
			message M { google.type.Date d = 1; google.type.TimeOfDay t = 2;
			confluent.type.Decimal p = 3 [(confluent.field_meta) = {params: [{key: "scale", value: "2"}]}]; }`
		printed = "message M {\n repeated MEntry m = 1;\n message MEntry {\n option map_entry = true;\n" +
			" string key = 1;\n int32 value = 2;\n }\n}"
		proto2 = `syntax = "proto2"; message M { optional int32 a = 1 [default = 5]; optional int32 b = 2;
			optional group G = 3 { optional int32 c = 1; } }`
		edition = `edition = "2023"; message M { int32 a = 1; int32 b = 2 [features.field_presence = IMPLICIT]; }`
	)
	deep := func(levels int) (body []byte) {
		for range levels - 1 {
			body = protowire.AppendBytes([]byte{0x0a}, body)
		}
		return append([]byte{0}, body...)
	}
	for _, c := range [][4]string{
		{nested, "\x02\x00\x08\x01", "*", `{"a":1}`},
		{nested, "\x04\x02\x00\x08\x01", "*", `{"c":1}`},
		{nested, "\x04\x02\x02\x08\x01", "*", `{"c":1}`},
		{nested, "\x02\x04", "*", "malformed: invalid Protobuf: the indexes..."},
		{nested, "\x01", "*", "malformed: invalid Protobuf: the indexes..."},
		{nested, "", "*", "malformed: invalid Protobuf: the indexes..."},
		{merging, "\x00\x10\x01\x10\x02\x78\x01", "a", "2"},
		{merging, "\x00\x0a\x02\x10\x01\x0a\x02\x18\x02", "m.a m.r m.m.a", "1 [2] null"},
		{merging, "\x00\x18\x01\x1a\x02\x02\x03\x1a\x00\x18\x04", "r", "[1,2,3,4]"},
		{merging, "\x00\x2a\x02\x10\x01\x20\x01\x2a\x00", "x y.a", "null 0"},
		{merging, "\x00\x0a\x05\x10", "a", "malformed: invalid Protobuf: field 1 is cut off or broken..."},
		{merging, "\x00\x0a\x01\x10", "a", "malformed: invalid Protobuf: field 2 is cut off or broken..."},
		{merging, "\x00\x1a\x01\x80", "a", "malformed: invalid Protobuf: an element of field 3 (r)..."},
		{merging, "\x00\x12\x00", "r",
			"malformed: invalid Protobuf: field 2 (a) has wire type 2, which is not that of int32..."},
		{merging, "\x00\x10\x01\x00", "a", "malformed: invalid Protobuf: the 1 bytes at the end..."},
		{merging, string(deep(200)), "a *", "0 {..."},
		{merging, string(deep(201)), "a", "too_large: the message is nested more than 200 levels deep..."},
		{typed, "\x00\x12\x04\x08\x01\x18\x02\x1a\x05\x0a\x01\xff\x18\x02", "d t p", `null "01:00:02" -0.01`},
		{typed, "\x00\x0a\x06\x08\x01\x10\x02\x18\x1e", "d", "bad_value: field d: year 1, month 2, day 30 is not a date"},
		{printed, "\x00\x0a\x05\x0a\x01k\x10\x01", "m m.k", `{"k":1} 1`},
		{proto2, "\x00\x1b\x08\x01\x1c", "a b g.c", "5 null 1"},
		{edition, "\x00", "a b", "null 0"},
		{`import "other.proto";`, "\x00", "a", "malformed: schema 7 cannot be used: ..."},
	} {
		expect(t, r.decoder("protobuf", c[2]), kafka.Record{Value: r.rawProto(c[0], c[1])}, c[3])
	}
}

func TestProtobufUnseenFields(t *testing.T) {
	r := newRig(t)
	d := r.decoder("protobuf", "id next.notte")
	expect(t, d, kafka.Record{Value: r.protoSale()}, "1 null")
	expectUnseen(t, d, `no record has held s.next.notte, so it is null; did you mean "note"?`)
}

// Its texts are bytes, because Google's implementation refuses strings that are not UTF-8.
const protoSale = `message Sale {
	int64 id = 1;
	google.protobuf.Timestamp price = 2;
	double weight = 3;
	oneof o { bytes note = 4; Sale next = 5; }
	map<int32, Sale> tags = 6;
	repeated sint32 sizes = 7;
}`

func (r *rig) protoSale() []byte {
	const sale = `id: 1 price {seconds: 5} weight: 0.5 next {id: 2 note: "n"} tags {key: 1 value {}} sizes: [1, 2]`
	return r.proto(protoSale, sale)
}

func FuzzProtobuf(f *testing.F) {
	r := newRig(f)
	m := firstMessage(protoSale)
	fuzzBodies(f, r, "protobuf", r.protoSale(), func(body []byte) bool {
		return body[0] != 0 || proto.Unmarshal(body[1:], m) == nil
	})
}

// The schema has the shape that Confluent's converter gives it, with an option that it does not import.
func TestDebeziumInProtobuf(t *testing.T) {
	const option = `[(confluent.field_meta) = {params: [{key: "connect.type", value: "int16"}]}]`
	const schema = `syntax = "proto3"; package shop.public.items;
		message Envelope {
			Value before = 1; Value after = 2; Source source = 3; string op = 4; int64 ts_ms = 5;
			message Value {
				int32 id = 1 ` + option + `; string body = 2; VariableScaleDecimal price = 3;
				int64 at = 4; repeated TagsEntry tags = 5;
				message VariableScaleDecimal { int32 scale = 1; bytes value = 2; }
				message TagsEntry { string key = 1; string value = 2; }
			}
			message Source { int64 lsn = 1; }
		}`
	r := newRig(t)
	options := Options{Format: "protobuf", Registry: r.client, Debezium: true, Upsert: true, KeyFields: []int{0}}
	d := decoderWith("id body price at tags _op", options)
	key := r.proto("message Key { int32 id = 1; }", "id: 7")
	epoch := `"1970-01-01T00:00:00Z"`
	for _, c := range [][2]string{
		{
			`op: "c" after {id: 7 body: "b" price {scale: 2 value: "\x07\xc6"} at: 1500}`,
			`7 "b" 19.90 "1970-01-01T00:00:01.5Z" [] "c"`,
		},
		{`op: "r" after {}`, `0 "" null ` + epoch + ` [] "r"`},
		{
			`op: "u" after {id: 7 body: ` + toast + ` tags {key: ` + toast + ` value: ` + toast + `}}`,
			`partial 7 unchanged null ` + epoch + ` unchanged "u"`,
		},
		{`op: "u" before {id: 7} after {id: 7 body: ` + toast + `}`, `partial 7 unchanged null ` + epoch + ` [] "u"`},
		{`op: "u" before {id: 7 body: "old"} after {id: 7 body: ` + toast + `}`, `7 "old" null ` + epoch + ` [] "u"`},
		{`op: "d" before {id: 8}`, `delete 8 "" null ` + epoch + ` [] "d"`},
		{`op: "d"`, `delete 7 null null null null "d"`},
		{`op: "c"`, `malformed: the change event has the op "c", but no row in "after"`},
	} {
		m := firstMessage(strings.Replace(schema, option, "", 1))
		if err := prototext.Unmarshal([]byte(c[0]), m); err != nil {
			t.Fatal(err)
		}
		expect(t, d, kafka.Record{Key: key, Value: r.rawProto(schema, "\x00"+string(must(proto.Marshal(m))))}, c[1])
	}
}
