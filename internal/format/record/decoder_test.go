package record

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/kafka"
)

var partition = kafka.Partition{Topic: "sales", Index: 3}

// decoderOf takes dotted paths between spaces; "*" is the whole record. The fields at and n.at are in epoch_ms.
func decoderOf(paths string) *Decoder { return decoderWith(paths, Options{}) }

func decoderWith(paths string, options Options) *Decoder {
	millis, _ := value.ParseTimeFormat("epoch_ms")
	layout := NewLayout(map[string]*value.TimeFormat{"at": millis, "n.at": millis})
	for path := range strings.FieldsSeq(paths) {
		if path == "*" {
			layout.Add(nil)
		} else {
			layout.Add(strings.Split(path, "."))
		}
	}
	return NewDecoder(layout, options)
}

func decode(d *Decoder, r kafka.Record) string {
	out, _ := d.Decode(context.Background(), partition, &r)
	values := out.Values
	cause := out.Cause
	if cause != nil {
		return fmt.Sprintf("%s: %s", cause.Reason, cause.Detail)
	}
	parts := map[Action][]string{Delete: {"delete"}, Skip: {"skip"}}[out.Action]
	if out.Unchanged {
		parts = append(parts, "partial")
	}
	for _, v := range values {
		if v.Kind() == value.Unchanged {
			parts = append(parts, "unchanged")
		} else {
			parts = append(parts, string(v.AppendJSON(nil)))
		}
	}
	return strings.Join(parts, " ")
}

func message(text string) kafka.Record { return kafka.Record{Value: []byte(text)} }

func TestDecode(t *testing.T) {
	deep := func(n int) string { return `{"x":` + strings.Repeat("[", n-1) + strings.Repeat("]", n-1) + "}" }
	for _, c := range [][3]string{
		{"a b c d a", `{"b": "x\ty", "a": 1.50, "c": null}`, `1.50 "x\ty" null null`},
		{"a.b.c a.b a.z", `{"a": {"b": {"c": [1]}}}`, `[1] {"c": [1]} null`},
		{"a.b", `{"a": [{"b": 1}]}`, `null`},
		{"a", `{"a": 1, "\u0061": 2}`, `2`},
		{"a.b.c a.d", `{"a": {"b": {"c": 1}}, "a": {"d": 2}}`, `null 2`},
		{"a b c d e f g h i j k l m", `{"m": 1, "z": 2}`, strings.Repeat("null ", 12) + "1"},
		{"* a", "\uFEFF {\"a\": true}\n", `{"a": true} true`},
		{"*", `[1]`, `[1]`},
		{"a", "{\"a\": 1, \"unused\": \"\xff\\u0000\"}", `1`},
		{"at n.at", `{"at": 1500, "n": {"at": ""}}`, `"1970-01-01T00:00:01.5Z" null`},
		{"n.at", `{"n": {"at": "soon"}}`, `bad_value: field n.at: "soon" is not a time in the format "epoch_ms"`},
		{"a", `[1]`, "malformed: the message is the JSON `[1]`, not a JSON object; " +
			"each record of an array must be a message or line of its own"},
		{"a", `{"a": 1, "b": tru}`, `malformed: invalid JSON: unexpected "}" at byte 18`},
		{"a", `{"a": 1}{}`, `malformed: invalid JSON: unexpected "{" at byte 9`},
		{"a", ``, "malformed: invalid JSON: it ends too early, after 0 bytes; the message is empty"},
		{"a", "\x00\x00\x00\x00\x07a", `malformed: after the Schema Registry framing is invalid JSON: ` +
			`unexpected "a" at byte 1; should the stream's format be avro or protobuf?`},
		{"a", "\x00\x00\x00\x00\x07{\"a\":1}", `1`},
		{"a", deep(200), `null`},
		{"a", deep(201), "too_large: the message is nested more than 200 levels deep"},
	} {
		if got := decode(decoderOf(c[0]), message(c[1])); got != c[2] {
			t.Errorf("%s of %q:\n got %s\nwant %s", c[0], c[1], got, c[2])
		}
	}
}

func TestSizeLimit(t *testing.T) {
	d := decoderOf("a")
	full := append(bytes.Repeat([]byte{' '}, MaxMessage-2), "{}"...)
	if got := decode(d, kafka.Record{Value: full}); got != "null" {
		t.Error(got)
	}
	for _, r := range []kafka.Record{{Key: []byte{1}, Value: full}, {Omitted: MaxMessage + 1}} {
		if got := decode(d, r); IsTombstone(&r) || !strings.HasPrefix(got, "too_large: the message has 16777217 bytes") {
			t.Error(got)
		}
	}
}

func TestMetaFields(t *testing.T) {
	r := kafka.Record{Offset: 7, Timestamp: 1000, Key: []byte(`{"id":5}`), Value: []byte(`{"_topic": "other"}`)}
	r.Headers = r.Headers.
		With([]byte("h"), []byte("1")).
		With([]byte("\x00"), []byte("\xff")).
		With([]byte("h"), []byte(`{"a":2}`)).
		With([]byte("n"), nil)
	for path, want := range map[string]string{
		"_topic _partition _offset _timestamp": `"sales" 3 7 "1970-01-01T00:00:01Z"`,
		"_key _key.id _key.other _topic.x":     `"{\"id\":5}" 5 null null`,
		"_headers.h _headers.h.a _headers.n":   `"{\"a\":2}" 2 null`,
		"_headers":                             `{"h":["1","{\"a\":2}"],"base64:AA==":{"base64":"/w=="},"n":null}`,
	} {
		if got := decode(decoderOf(path), r); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
	bare := kafka.Record{Timestamp: -1, Value: []byte("{}")}
	if got := decode(decoderOf("_key _timestamp _headers"), bare); got != "null null {}" {
		t.Errorf("a bare record: got %s", got)
	}
}

func TestUnseenFields(t *testing.T) {
	d := decoderOf("product_id address.citty note _key")
	expect := func(want ...string) {
		t.Helper()
		if got := d.Unseen("sale"); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	expect()
	decode(d, message(`{"productId": 1, "address": {"city": "Ulm"}, "note": null}`))
	expect(`no record has held sale.product_id, so it is null; did you mean "productId"?`,
		`no record has held sale.address.citty, so it is null; did you mean "city"?`)
	decode(d, message(`{"product_id": 1, "address": {"citty": 1}}`))
	expect()
}

func TestUsualMessageDoesNotAllocate(t *testing.T) {
	d := decoderOf("id price n.city at _offset _key")
	r := message(`{"id":1,"price":19.99,"n":{"city":"Ulm"},"at":1772619630000,"rest":[{"a":"\n"}]}`)
	expectNoAllocation(t, d, r)
}

func FuzzDecodeAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		`{"a":1.5,"b":{"c":"x\n","d":{"e":[1]}}}`, `{"b":{"c":1},"\u0062":null,"a":"s"}`, `{"a":}`, `7`,
	} {
		f.Add(seed)
	}
	const paths = "a b b.c b.d.e"
	d := decoderOf(paths) // shared, so that a value left from an earlier message shows
	f.Fuzz(func(t *testing.T, text string) {
		out, _ := d.Decode(t.Context(), partition, new(message(text)))
		values := out.Values
		cause := out.Cause
		text = strings.TrimPrefix(text, "\uFEFF")
		var object map[string]json.RawMessage
		valid := json.Unmarshal([]byte(text), &object) == nil && object != nil
		if (cause == nil) != valid && (cause == nil || cause.Reason != deadletter.TooLarge) {
			t.Fatalf("got %v, but valid is %v", cause, valid)
		}
		if cause != nil || !utf8.ValidString(text) || jsonscan.HasUnstorableEscape(text) {
			return
		}
		for i, path := range strings.Fields(paths) {
			if want := lookUp(text, path); values[i] != want {
				t.Fatalf("%s: got %v, want %v", path, values[i], want)
			}
		}
	})
}

func lookUp(raw, path string) value.Value {
	for name := range strings.SplitSeq(path, ".") {
		var object map[string]json.RawMessage
		if json.Unmarshal([]byte(raw), &object) != nil || object[name] == nil {
			return value.Value{}
		}
		raw = string(object[name])
	}
	return value.OfJSON(raw)
}
