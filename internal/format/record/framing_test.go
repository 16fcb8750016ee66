package record

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// A rig is a registry and a client of it.
type rig struct {
	*sandbox.Registry
	t      testing.TB
	client *registry.Client
}

func newRig(t testing.TB) *rig {
	server := sandboxtest.Registry(t, "", "")
	client := registry.New(registry.Config{URL: server.URL()})
	t.Cleanup(client.Close)
	return &rig{server, t, client}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (r *rig) decoder(format, paths string) *Decoder {
	return decoderWith(paths, Options{Format: format, Registry: r.client})
}

// expect takes a want that ends in "..." for the start of the result.
func expect(t testing.TB, d *Decoder, r kafka.Record, want string) {
	t.Helper()
	got := decode(d, r)
	if start, cut := strings.CutSuffix(want, "..."); got != want && (!cut || !strings.HasPrefix(got, start)) {
		t.Errorf("key %.100q, value %.300q:\n got %.2000s\nwant %s", r.Key, r.Value, got, want)
	}
}

// expectUnseen requires that a decoder has just one warning about the stream s.
func expectUnseen(t testing.TB, d *Decoder, want string) {
	t.Helper()
	if got := d.Unseen("s"); !slices.Equal(got, []string{want}) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func expectNoAllocation(t *testing.T, d *Decoder, r kafka.Record) {
	t.Helper()
	var out Decoded
	allocations := testing.AllocsPerRun(100, func() { out, _ = d.Decode(t.Context(), partition, &r) })
	if allocations != 0 || out.Cause != nil {
		t.Errorf("%s: %v allocations, cause %v", d.options.Format, allocations, out.Cause)
	}
}

func TestMessagesOfConfluentsPythonClient(t *testing.T) {
	var fixture struct {
		Schemas []struct {
			Subject string
			sandbox.Schema
		}
		Messages map[string]struct{ Key, Value []byte }
	}
	data := must(os.ReadFile("testdata/confluent/messages.json"))
	if err := json.Unmarshal(data, &fixture); err != nil {
		t.Fatal(err)
	}
	r := newRig(t)
	for _, s := range fixture.Schemas {
		r.Register(s.Subject, s.Schema)
	}
	for _, format := range []string{"avro", "protobuf", "json"} {
		m := fixture.Messages[format]
		price := "-19.90"
		zone := "Z"
		if format == "json" {
			price = `"-19.90"`
			zone = "+00:00"
		}
		d := r.decoder(format, "_key _key.id id price sold_at due status address.city address sizes weights.net note")
		want := `{"id":-7} -7 -7 ` + price + ` "2026-03-04T10:20:30.123456` + zone + `" "2026-03-04" "PAID" ` +
			`"Zürich" {"city":"Zürich","floor":null} [-1,300] 0.25 null`
		expect(t, d, kafka.Record{Key: m.Key, Value: m.Value}, want)
	}
}

func TestFramingErrors(t *testing.T) {
	r := newRig(t)
	long := r.avro(`"long"`, 1)
	proto := r.proto("message M {}", "")
	broken := sandboxtest.Frame(r.Register("s", sandbox.Schema{Text: `"Nothing"`}), nil)
	for _, c := range [][2]string{
		{`{"id": 1}`, "malformed: the message is not in Schema Registry framing..."},
		{"\x00\x00", "malformed: the message is not in Schema Registry framing..."},
		{"\x00\x00\x00\x01\x00", "malformed: the registry has no schema with the id 256"},
		{string(long), "malformed: the message is a single value, not a record with fields"},
		{string(proto), "malformed: schema 2 is for protobuf, but the stream's format is avro"},
		{string(broken), "malformed: schema 3 cannot be used: ..."},
	} {
		expect(t, r.decoder("avro", "id"), message(c[0]), c[1])
	}
	expect(t, decoderWith("id", Options{Format: "avro", PlainJSON: true}), message(`{"id": 1}`), "1")
}

func TestAnOutageIsNoDeadLetter(t *testing.T) {
	r := newRig(t)
	d := r.decoder("avro", "*")
	record := kafka.Record{Value: r.avro(`"long"`, 1)}
	r.SetDown(true)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if out, err := d.Decode(ctx, partition, &record); !errors.Is(err, context.Canceled) || out.Cause != nil {
		t.Error(out, err)
	}
	r.SetDown(false)
	expect(t, d, record, "1")
	r.SetDown(true)
	expect(t, d, record, "1")
}

func TestKeys(t *testing.T) {
	r := newRig(t)
	const unknown = "\x00\x00\x00\x00\x63abc"
	for _, c := range [][3]string{
		{"_key", string(r.avro(`"string"`, "k")), `"k"`},
		{"_key.id", string(r.proto("message M { int32 id = 1; }", "id: 4")), `4`},
		{
			"_key _key.id",
			`{"schema":{"type":"struct","optional":false},"payload":{"id":3}}`,
			`"{\"schema\":{\"type\":\"struct\",\"optional\":false},\"payload\":{\"id\":3}}" 3`,
		},
		{"_key _key.id", `id=3`, `"id=3" null`},
		{"_key", "\x00\x00\x00\x00\x00\x00\x00*", `"\u0000\u0000\u0000\u0000\u0000\u0000\u0000*"`},
		{"_key", unknown, `"\u0000\u0000\u0000\u0000cabc"`},
		{"_key.id", unknown, "malformed: the key: the registry has no schema with the id 99"},
	} {
		expect(t, r.decoder("json", c[0]), kafka.Record{Key: []byte(c[1]), Value: []byte("{}")}, c[2])
	}
	expect(t, decoderOf("_key.id"), kafka.Record{Key: sandboxtest.Frame(7, []byte(`{"id":2}`)), Value: []byte("{}")}, "2")
}

func TestTombstones(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		paths     string
		keyFields []int
		key, want string
	}{
		{"id name _key", []int{0}, `7`, `delete "7" null "7"`},
		{"id", []int{0}, `"a b"`, `delete "a b"`},
		{"id", []int{0}, string(r.avro(`"long"`, 7)), `delete 7`},
		{"id at name", []int{0, 1}, `{"id": 7, "at": 1000}`, `delete 7 "1970-01-01T00:00:01Z" null`},
		{"id at", []int{0}, `{"id": 7, "at": "soon"}`, `delete 7 null`},
		{"_key.id name", []int{0}, `{"id": 7}`, `delete 7 null`},
		{"_key.id", []int{0}, `7`, "bad_value: the delete has no value for field _key.id, which upsert_key needs"},
		{"id shop", []int{0, 1}, `7`,
			`bad_value: the tombstone's key, "7", has no value for field id, which upsert_key needs`},
		{"id", []int{0}, `{"other": 7}`, "bad_value: the tombstone's key, the JSON..."},
		{"id", []int{0}, ``, `bad_value: the tombstone's key, "", has...`},
	} {
		options := Options{Registry: r.client, DeleteTombstones: true, Upsert: true, KeyFields: c.keyFields}
		d := decoderWith(c.paths, options)
		expect(t, d, kafka.Record{Key: []byte(c.key)}, c.want)
		expect(t, d, kafka.Record{}, "bad_value: the tombstone has no key...")
	}
	expect(t, decoderOf("id"), kafka.Record{Key: []byte("7")}, "skip")
}

func TestHeadersComeBackFromJSON(t *testing.T) {
	var headers kafka.Headers
	for _, h := range [][2][]byte{
		{[]byte("a"), []byte("1")},
		{[]byte("a"), {}},
		{[]byte("a"), nil},
		{{0}, {0xff}},
		{[]byte("base64:AA=="), []byte(`{"base64":""}`)},
	} {
		headers = headers.With(h[0], h[1])
	}
	if got := must(ParseHeadersJSON(HeadersJSON(headers))); !reflect.DeepEqual(got, headers) {
		t.Errorf("got %q, want %q", got, headers)
	}
	for _, bad := range []string{``, `[]`, `{"a": 1}`, `{"base64:!": null}`, `{"a": {"base64": "!"}}`} {
		if _, err := ParseHeadersJSON(bad); err == nil {
			t.Errorf("%s passes", bad)
		}
	}
}
