package record

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// pythonMessages registers the schemas of testdata/confluent/headers.json, and returns its messages.
func (r *rig) pythonMessages() map[string]kafka.Record {
	var fixture struct {
		Schemas []struct {
			Subject string
			sandbox.Schema
		}
		Messages map[string]struct {
			Key, Value []byte
			Headers    map[string][]byte
		}
	}
	if err := json.Unmarshal(must(os.ReadFile("testdata/confluent/headers.json")), &fixture); err != nil {
		r.t.Fatal(err)
	}
	for _, s := range fixture.Schemas {
		r.Register(s.Subject, s.Schema)
	}
	messages := map[string]kafka.Record{}
	for name, m := range fixture.Messages {
		record := kafka.Record{Key: m.Key, Value: m.Value}
		for name, data := range m.Headers {
			record = withHeader(record, name, data)
		}
		messages[name] = record
	}
	return messages
}

func withHeader(r kafka.Record, name string, data []byte) kafka.Record {
	r.Headers = r.Headers.With([]byte(name), data)
	return r
}

func TestIDsInTheHeadersOfConfluentsPythonClient(t *testing.T) {
	r := newRig(t)
	messages := r.pythonMessages()
	for name, want := range map[string]string{
		"avro":           `-7 -7 "Zürich"`,
		"json":           `-7 -7 "Zürich"`,
		"protobuf":       `-7 -7 "Zürich"`,
		"protobuf-empty": `0 0 null`,
	} {
		format, _, _ := strings.Cut(name, "-")
		d := r.decoder(format, "_key.id id ship_to.locality")
		m := messages[name]
		expect(t, d, m, want)
		expectNoAllocation(t, d, m)
		m.Headers = must(ParseHeadersJSON(HeadersJSON(m.Headers)))
		expect(t, d, m, want)

		m.Value = nil
		deletes := Options{Format: format, Registry: r.client, DeleteTombstones: true, Upsert: true, KeyFields: []int{0}}
		expect(t, decoderWith("id", deletes), m, "delete "+strings.Fields(want)[0])
	}
	expect(t, decoderOf("_key.id id"), messages["json"], "-7 -7")
}

func TestWhatConfluentsPythonClientEncryptsIsRefused(t *testing.T) {
	r := newRig(t)
	messages := r.pythonMessages()
	for name, want := range map[string]string{
		"avro-fields":        `cannot be used: its rule "hide" encrypts fields`,
		"avro-payload":       `cannot be used: its rule "hide" encrypts the payload`,
		"avro-untagged":      `"Ada"`,
		"json-fields":        `cannot be used: its rule "hide" encrypts fields`,
		"json-fields-header": `cannot be used: its rule "hide" encrypts fields`,
		"json-payload":       `cannot be used: its rule "hide" encrypts the payload`,
	} {
		format, _, _ := strings.Cut(name, "-")
		if got := decode(r.decoder(format, "name"), messages[name]); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
	asKey := kafka.Record{Key: messages["avro-fields"].Value, Value: []byte("{}")}
	if got := decode(r.decoder("json", "_key"), asKey); !strings.Contains(got, "encrypts fields") {
		t.Errorf("as a key: got %s", got)
	}
}

func TestJSONWhoseRulesAreUnknownLoadsWithAWarning(t *testing.T) {
	r := newRig(t)
	const warning = "the JSON of s names a schema, but %s, so fields that its rules encrypt would load as ciphertext"
	framed := kafka.Record{Value: sandboxtest.Frame(9, []byte(`{"id": 1}`))}
	bare := withHeader(message(`{"id": 1}`), "__value_schema_id", sandboxtest.Frame(9, nil))
	for _, m := range []kafka.Record{framed, bare} {
		for why, d := range map[string]*Decoder{
			"the pipeline has no kafka.schema_registry": decoderOf("id"),
			"the registry has no schema with the id 9":  r.decoder("json", "id"),
		} {
			expect(t, d, m, "1")
			expectUnseen(t, d, fmt.Sprintf(warning, why))
		}
	}
}

func TestAHeaderAndAFrame(t *testing.T) {
	r := newRig(t)
	const name = "__value_schema_id"
	framed := r.avro(avroRecord("R", "e", `"int"`), object{"e": 7})
	five := avroRecord("R", "a", `"int"`, "b", `"int"`, "c", `"int"`, "d", `"int"`, "e", `"int"`, "f", `"int"`)
	ofFive := r.rawAvro(five, "")
	ofText := r.rawAvro(avroRecord("R", "e", `"string"`), "")
	d := r.decoder("avro", "e")
	m := kafka.Record{Value: framed}
	expect(t, d, withHeader(m, name, ofFive), "-1") // what looks like a frame is five numbers
	expect(t, d, withHeader(withHeader(m, name, ofText), name, ofFive), "-1")
	expect(t, d, withHeader(m, name, ofText), "7") // a header left from the message's former self
	expect(t, d, withHeader(m, name, nil), "7")
	expect(t, d, withHeader(m, "__key_schema_id", ofFive), "7")
	expect(t, d, withHeader(message("\x02"), name, []byte{1, 2}),
		"malformed: the header __value_schema_id holds neither a schema's id nor its GUID")
	expect(t, d, withHeader(message("\x02"), name, ofText), "malformed: invalid Avro...")

	withoutIndexes := r.rawProto("message M { int32 e = 1; }", "")
	expect(t, r.decoder("protobuf", "e"), withHeader(message(""), name, withoutIndexes),
		"malformed: invalid Protobuf: the indexes...")
	unknownKey := withHeader(kafka.Record{Key: []byte("k"), Value: framed}, "__key_schema_id", sandboxtest.Frame(99, nil))
	expect(t, r.decoder("avro", "_key"), unknownKey, "malformed: the key: the registry has no schema with the id 99...")
}

func TestOneIDInSeveralContexts(t *testing.T) {
	r := newRig(t)
	for subject, fields := range map[string][]string{
		"shelves-value":    {"b", `"int"`, "a", `"int"`},
		":.eu:sales-value": {"a", `"int"`, "b", `"int"`},
		":.us:sales-key":   {"c", `"int"`, "b", `"int"`},
	} {
		r.Register(subject, sandbox.Schema{Text: avroRecord("R", fields...)})
	}
	data := sandboxtest.Frame(1, []byte(long(1)+long(2)))
	d := r.decoder("avro", "a _key.c")
	for _, c := range [][2]string{{"sales", "1 1"}, {"shelves", "2 null"}, {"sales", "1 1"}, {"by-record", "2 null"}} {
		out := must(d.Decode(t.Context(), kafka.Partition{Topic: c[0]}, &kafka.Record{Key: data, Value: data}))
		if out.Cause != nil {
			t.Fatal(out.Cause)
		}
		if got := fmt.Sprintf("%s %s", out.Values[0].AppendJSON(nil), out.Values[1].AppendJSON(nil)); got != c[1] {
			t.Errorf("%s: got %s, want %s", c[0], got, c[1])
		}
	}
	expectUnseen(t, d, "schema 1 of s is not under the subject by-record-value and is taken from the default context, "+
		"but in the context .eu that id is another schema; if that is the producer's, "+
		"end kafka.schema_registry.url with /contexts/.eu")
}

func TestProtobufExtensions(t *testing.T) {
	r := newRig(t)
	const schema = `syntax = "proto2"; package p; message M { optional int32 a = 1; extensions 10 to 99; }
		extend M { optional string note = 10; } message N { extend M { repeated int32 a = 40; } }`
	m := kafka.Record{Value: r.rawProto(schema, "\x00\x08\x01\x52\x01n\xc0\x02\x05")}
	expect(t, r.decoder("protobuf", "note *"), m, `"n" {"a":1,"note":"n","p.N.a":[5]}`)
}

func TestARenamedFieldGetsAWarning(t *testing.T) {
	r := newRig(t)
	const warning = `schema %d has the field "count" of s under the name "qty", so it is null in those messages; ` +
		"use both names, with ?? between them"
	for i, c := range []struct {
		format   string
		old, new []byte
	}{
		{
			"avro",
			r.rawAvro(avroRecord("R", "qty", `"int"`), long(1)),
			r.rawAvro(avroRecord("R", "count", `"int","aliases":["qty"]`), long(2)),
		},
		{
			"protobuf",
			r.proto("message M { int32 qty = 1; }", "qty: 1"),
			r.proto("message M { int32 count = 1; }", "count: 2"),
		},
	} {
		one := r.decoder(c.format, "count")
		both := r.decoder(c.format, "count qty")
		expect(t, one, kafka.Record{Value: c.old}, "null")
		expect(t, one, kafka.Record{Value: c.new}, "2")
		expectUnseen(t, one, fmt.Sprintf(warning, 2*i+1))
		expect(t, both, kafka.Record{Value: c.old}, "null 1")
		expect(t, both, kafka.Record{Value: c.new}, "2 ...")
		if got := both.Unseen("s"); len(got) > 0 {
			t.Error(got)
		}
	}
}

func TestAFieldThatItsSchemaLacksGetsAWarning(t *testing.T) {
	r := newRig(t)
	d := r.decoder("protobuf", "*")
	expect(t, d, kafka.Record{Value: r.rawProto("message M { int32 a = 1; }", "\x00\x08\x01\x10\x02")}, `{"a":1}`)
	expectUnseen(t, d, "messages of s hold field 2 of M, which their schema 1 lacks, so it is left out; "+
		"have the producer register the schema that it writes")
}

func TestChangeEventsWithoutNullsGetAWarning(t *testing.T) {
	r := newRig(t)
	for typ, want := range map[string]bool{"int64": true, "optional int64": false, "google.protobuf.Int64Value": false} {
		schema := "message Envelope { V after = 2; string op = 4; " + typ + " ts_ms = 5; } message V { int32 id = 1; }"
		d := decoderWith("id", Options{Format: "protobuf", Registry: r.client, Debezium: true})
		expect(t, d, kafka.Record{Value: r.proto(schema, `op: "c" after {id: 1}`)}, "1")
		advises := func(warning string) bool { return strings.Contains(warning, "optional.for.nullables=true") }
		if got := d.Unseen("s"); slices.ContainsFunc(got, advises) != want {
			t.Errorf("%s: %q", typ, got)
		}
	}
}
