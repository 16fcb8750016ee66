package record

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/pick"
	"github.com/enrichd/enrichd/internal/kafka"
)

// An unnesting is a decoder for one array, whose elements are called line.
type unnesting struct {
	*Decoder
	elements *Layout
}

func pathOf(dotted string) []string {
	if dotted == "*" {
		return nil
	}
	return strings.Split(dotted, ".")
}

// addMembers takes dotted paths between spaces. "*" is the element, "?a" asks whether a is absent, and "a[b,c]" is
// an array with its own members.
func addMembers(layout *Layout, members string) {
	for member := range strings.FieldsSeq(members) {
		array, inner, nested := strings.Cut(strings.TrimSuffix(member, "]"), "[")
		switch {
		case nested:
			_, elements := layout.AddElements(pathOf(array), "part")
			addMembers(elements, strings.ReplaceAll(inner, ",", " "))
		case member[0] == '?':
			layout.AddAbsent(pathOf(member[1:]))
		default:
			layout.Add(pathOf(member))
		}
	}
}

// newUnnesting also decodes the fields that are named after the array.
func newUnnesting(options Options, array, members string, fields ...string) unnesting {
	times := map[string]*value.TimeFormat{}
	for _, name := range []string{"lines.at", "lines.parts.at", "line.named", "stamps"} {
		times[name] = must(value.ParseTimeFormat("epoch_s"))
	}
	layout := NewLayout(times)
	_, elements := layout.AddElements(pathOf(array), "line")
	addMembers(elements, members)
	for _, f := range fields {
		layout.Add(pathOf(f))
	}
	return unnesting{NewDecoder(layout, options), elements}
}

func showElements(layout *Layout, array value.Value) string {
	keep := func(b []byte) string { return string(b) }
	tuples, err := NewElementReader(layout).Append(nil, array, pick.MostElements, keep)
	if err != nil {
		return fmt.Sprintf("error (too large: %v): %v", IsTooLarge(err), err)
	}
	var rows []string
	for _, tuple := range tuples {
		values := make([]value.Value, layout.Len())
		value.Unpack(tuple, values)
		var shown []string
		for i, v := range values {
			if inner := layout.fields[i].elements; inner != nil {
				shown = append(shown, showElements(inner, v))
			} else {
				shown = append(shown, showTyped(v))
			}
		}
		rows = append(rows, strings.Join(shown, " "))
	}
	return "<" + strings.Join(rows, "; ") + ">"
}

// showTyped tells times and bytes from their text, which alone has quotes.
func showTyped(v value.Value) string {
	if v.IsNull() || v.Kind() == value.String {
		return string(v.AppendJSON(nil))
	}
	return v.Text()
}

// show passes the values through a tuple, as the stages do.
func (u unnesting) show(r kafka.Record) string {
	out, _ := u.Decode(context.Background(), partition, &r)
	if out.Cause != nil {
		return fmt.Sprintf("%s: %s", out.Cause.Reason, out.Cause.Detail)
	}
	if out.Unchanged {
		return "unchanged"
	}
	var tuple []byte
	for _, v := range out.Values {
		tuple = value.Pack(tuple, v)
	}
	values := make([]value.Value, len(out.Values))
	value.Unpack(string(tuple), values)
	shown := showElements(u.elements, values[0])
	for _, v := range values[1:] {
		shown += " " + showTyped(v)
	}
	return shown
}

// expect takes a want that ends in "..." for the start of the result.
func (u unnesting) expect(t *testing.T, r kafka.Record, want string) {
	t.Helper()
	got := u.show(r)
	if start, cut := strings.CutSuffix(want, "..."); got != want && (!cut || !strings.HasPrefix(got, start)) {
		t.Errorf("key %.100q, value %.300q:\n got %.2000s\nwant %s", r.Key, r.Value, got, want)
	}
}

const badArray = "error (too large: false): "

func TestElementsOfJSON(t *testing.T) {
	long := strings.Repeat("x", 20_000)
	for _, c := range [][4]string{
		{"lines", "_index a b.c", `{"lines": [ {"a": 1.50, "b": {"c": "\n"}} , {}, null, 7 ]}`,
			`<0 1.50 "\n"; 1 null null; 2 null null; 3 null null>`},
		{"lines", "* a", `{"lines": [{"a": 1}, "x", [2]]}`, `<{"a": 1} 1; "x" null; [2] null>`},
		{"lines", "* _index", `{"lines": ["` + long + `", 1]}`, `<"` + long + `" 0; 1 1>`},
		{"lines", "", `{"lines": [1, 2]}`, `<; >`},
		{"lines", "_topic _key _index", `{"lines": [{"_topic": 1, "_key": 2, "_index": 3}]}`, `<1 2 0>`},
		{"lines", "a", `{"lines": [ ]}`, `<>`},
		{"lines", "a", `{"lines": null}`, `<>`},
		{"lines", "a", `{"lines": [{"a": 1}], "lines": null}`, `<>`},
		{"n.lines", "a", `{"n": {"lines": [{"a": 1}]}, "n": {}}`, `<>`},
		{"*", "a", `[{"a": 1}]`, `<1>`},
		{"lines", "*[*,_index]", `{"lines": [[1, 2], [], [3]]}`, `<<1 0; 2 1>; <>; <3 0>>`},
		{"lines", "?a ?b.c ?* ?_index", `{"lines": [{"a": null, "b": null}, {"b": {}}, null]}`,
			`<null null null null; true true null null; null null null null>`},
		{"lines", "at named parts[at]", `{"lines": [{"at": 1, "named": 2, "parts": [{"at": 3}]}, {}]}`,
			`<1970-01-01T00:00:01Z 1970-01-01T00:00:02Z <1970-01-01T00:00:03Z>; null null <>>`},
		{"stamps", "*", `{"stamps": [1, null]}`, `<1970-01-01T00:00:01Z; null>`},
		{"lines", "at", `{"lines": [{}, {"at": "soon"}, {}]}`,
			badArray + `element 1: field at: "soon" is not a time in the format "epoch_s"`},
		{"lines", "parts[a]", `{"lines": [{}, {"parts": 1}]}`, `<<>; ` + badArray + `in element 1: 1 is not an array>`},
		{"lines", "a", `{"lines": {"a": 1}}`, badArray + "the JSON `{\"a\": 1}` is not an array"},
		{"lines", "a", `{"lines": "[]"}`, badArray + `"[]" is text, not an array; if it holds JSON, use fromJSON`},
		{"lines", "a", `{"lines": [{"a": "` + inText + `"}]}`, badArray + "element 0: field a: the change event leaves..."},
		{"lines", "a", `{"lines": [{"a": 1},]}`, "malformed: ..."},
		{"lines", "a", `{"lines": [{"a": 1}`, "malformed: ..."},
		{"lines", "a", `{"lines": [`, "malformed: ..."},
		{"lines", "a", `{"lines":` + strings.Repeat("[", 200) + strings.Repeat("]", 200) + "}", "too_large: ..."},
	} {
		u := newUnnesting(Options{}, c[0], c[1])
		u.expect(t, message(c[2]), c[3])
		u.expect(t, message(c[2]), c[3]) // by the order of members that the first has taught
	}
	u := newUnnesting(Options{}, "lines", "a", "lines", "lines.x")
	u.expect(t, message(`{"lines": [{"a": 1}]}`), `<1> [{"a": 1}] null`)
	u.expect(t, message(`{"lines": {"x": 2}}`), badArray+`an object is not an array {"x": 2} 2`)
	u.expect(t, message(`{}`), `<> null null`)
}

func TestElementsOfAKey(t *testing.T) {
	newUnnesting(Options{}, "_key.ids", "*").expect(t, keyed(`{"ids": [1, 2]}`, "{}"), "<1; 2>")
	whole := newUnnesting(Options{}, "_key", "*", "_key")
	whole.expect(t, keyed(`[1]`, "{}"), `<1> "[1]"`)
	whole.expect(t, keyed(`a`, "{}"), badArray+`"a" is not an array "a"`)
}

func TestElementsOfAComputedArray(t *testing.T) {
	stream := NewLayout(map[string]*value.TimeFormat{"line.at": must(value.ParseTimeFormat("epoch_s"))})
	layout := NewElementLayout("line", stream)
	addMembers(layout, "_index at parts[*]")
	for array, want := range map[value.Value]string{
		value.OfJSON(`[{"at": 1, "parts": [2]}, {}]`): "<0 1970-01-01T00:00:01Z <2>; 1 null <>>",
		value.OfJSON(`[]`):                            "<>",
		value.OfRawJSON(`null`):                       "<>",
		value.OfInt(pick.MostElements):                badArray + "100000 is not an array",
		value.OfBytes("\x05"):                         badArray + `\x05 is not an array`,
	} {
		if got := showElements(layout, array); got != want {
			t.Errorf("%v: got %s, want %s", array, got, want)
		}
	}
}

func TestElementsWithConnectSchemas(t *testing.T) {
	const schema = `{"type": "struct", "optional": false, "fields": [
		{"field": "doc", "type": "string", "name": "io.debezium.data.Json"},
		{"field": "days", "type": "array", "items": {"type": "int32", "name": "io.debezium.time.Date"}},
		{"field": "lines", "type": "array", "items": {"type": "struct", "fields": [
			{"field": "sku", "type": "string"},
			{"field": "price", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
			{"field": "tags", "type": "array", "items": {"type": "bytes"}}]}}]}`
	wrap := func(payload string) kafka.Record {
		return message(`{"schema": ` + schema + `, "payload": ` + payload + `}`)
	}
	lines := wrap(`{"lines": [{"sku": "a", "price": "B8Y=", "tags": ["AQ=="]}, null]}`)
	newUnnesting(Options{}, "lines", "sku price tags[*]").expect(t, lines, `<"a" 19.90 <\x01>; null null <>>`)
	newUnnesting(Options{}, "lines", "sku").expect(t, lines, `<"a"; null>`)
	const line = `{"sku":"a","price":19.90,"tags":["\\x01"]}`
	newUnnesting(Options{}, "lines", "*", "lines").expect(t, lines, "<"+line+"; null> ["+line+",null]")
	newUnnesting(Options{}, "lines", "price").
		expect(t, wrap(`{"lines": [{}, {"price": "?"}]}`), badArray+`element 1: field price: "?" is not base64`)
	newUnnesting(Options{}, "days", "*").expect(t, wrap(`{"days": [1, null]}`), "<1970-01-02; null>")
	doc := newUnnesting(Options{}, "doc", "a")
	doc.expect(t, wrap(`{"doc": "[{\"a\": 1}]"}`), "<1>")
	doc.expect(t, wrap(`{"doc": "null"}`), "<>")
	doc.expect(t, wrap(`{"doc": "["}`), badArray+"invalid JSON...")
	newUnnesting(Options{}, "doc.list", "*").expect(t, wrap(`{"doc": "{\"list\": [1]}"}`), "<1>")
}

func TestElementsOfChangeEvents(t *testing.T) {
	event := func(op, before, after string) kafka.Record {
		return message(fmt.Sprintf(`{"op": %q, "before": %s, "after": %s}`, op, before, after))
	}
	const left = `{"lines": ["` + inText + `"]}`
	u := newUnnesting(Options{Debezium: true}, "lines", "*")
	u.expect(t, event("u", `{"lines": [1]}`, `{"lines": [2, 3]}`), "<2; 3>")
	u.expect(t, event("c", "null", `{"lines": " [1, 2]"}`), "<1; 2>")
	u.expect(t, event("c", "null", `{"lines": "a"}`), badArray+`"a" is not an array`)
	u.expect(t, event("u", `{"lines": ["a"]}`, left), `<"a">`)
	u.expect(t, event("u", "null", left), "bad_value: the change event leaves out...")
	u.expect(t, event("u", "null", `{"lines": `+inNumbers+`}`), "bad_value: the change event leaves out...")
	u.expect(t, event("d", `{"id": 1, "lines": [4]}`, "null"), "<4>")
	u.expect(t, event("d", `{"id": 1, "lines": []}`, "null"), "bad_value: the delete has an empty...")
	u.expect(t, event("d", `{"id": 1, "lines": [], "s": "real"}`, "null"), "<>")

	newUnnesting(Options{Debezium: true, Upsert: true}, "lines", "*").expect(t, event("u", "null", left), "unchanged")
	newUnnesting(Options{Debezium: true, Flat: true}, "lines", "*").expect(t, message(`{"lines": "[1]"}`), "<1>")
	newUnnesting(Options{Debezium: true}, "_before.lines", "at").
		expect(t, event("u", `{"lines": [{"at": 1}]}`, "{}"), "<1970-01-01T00:00:01Z>")

	inColumn := newUnnesting(Options{Debezium: true}, "doc.lines", "*")
	inColumn.expect(t, event("c", "null", `{"doc": {"lines": [1]}}`), "<1>")
	inColumn.expect(t, event("u", `{"doc": "{}"}`, `{"doc": null}`), "<>")
	inColumn.expect(t, event("u", "null", `{"doc": "`+inText+`"}`), "bad_value: the change event leaves out...")
	inColumn.expect(t, event("c", "null", `{"doc": "{\"lines\": [1]`+strings.Repeat(" ", 2000)+`}"}`),
		badArray+"the column doc is JSON in a string...")
}

func avroArray(items string) string { return `{"type":"array","items":` + items + `}` }

func TestElementsOfAvro(t *testing.T) {
	r := newRig(t)
	options := Options{Format: "avro", Registry: r.client}
	line := avroRecord("Line",
		"day", `{"type":"int","logicalType":"date"}`,
		"state", `{"type":"enum","name":"E","symbols":["A","B"]}`,
		"either", `["null","long","bytes"]`,
		"parts", avroArray(`"Line"`))
	schema := avroRecord("R", "lines", `["null",`+avroArray(`["null",`+line+`]`)+`]`, "end", `"int"`)
	part := object{"day": 2, "state": "A", "either": 5, "parts": []any{}}
	first := object{"day": 1, "state": "B", "either": []byte{1}, "parts": []any{part}}
	m := kafka.Record{Value: r.avro(schema, object{"lines": []any{first, nil}, "end": 9})}
	newUnnesting(options, "lines", "day state either ?other parts[day,either]", "end").
		expect(t, m, `<1970-01-02 "B" \x01 true <1970-01-03 5>; null null null null <>> 9`)
	const whole = `{"day":"1970-01-02","state":"B","either":"\\x01",` +
		`"parts":[{"day":"1970-01-03","state":"A","either":5,"parts":[]}]}`
	newUnnesting(options, "lines", "*", "lines", "end").expect(t, m, "<"+whole+"; null> ["+whole+",null] 9")
	newUnnesting(options, "end", "*").expect(t, m, badArray+"9 is not an array")

	stamps := avroRecord("R", "v", avroArray(`{"type":"long","logicalType":"timestamp-millis"}`), "end", `"int"`)
	u := newUnnesting(options, "v", "*", "end")
	blocks := long(1) + long(1000) + long(-1) + long(2) + long(2000) + long(0) + long(9)
	u.expect(t, kafka.Record{Value: r.rawAvro(stamps, blocks)}, "<1970-01-01T00:00:01Z; 1970-01-01T00:00:02Z> 9")
	outOfRange := long(3) + long(0) + long(1<<60) + long(0) + long(0) + long(9)
	u.expect(t, kafka.Record{Value: r.rawAvro(stamps, outOfRange)}, badArray+"element 1: ...")
	u.expect(t, kafka.Record{Value: r.rawAvro(stamps, long(2)+long(0))}, "malformed: ...")

	var placeholder []any
	for _, c := range inText {
		placeholder = append(placeholder, c)
	}
	left := r.avro(avroRecord("R", "v", avroArray(`"int"`), "end", `"int"`), object{"v": placeholder, "end": 9})
	u.expect(t, kafka.Record{Value: left}, "bad_value: the change event leaves out...")
}

func TestElementsOfProtobuf(t *testing.T) {
	r := newRig(t)
	options := Options{Format: "protobuf", Registry: r.client}
	const schema = `message M { repeated Line lines = 1; repeated E states = 2; map<string, int32> counts = 3;
			repeated google.protobuf.Timestamp moments = 4; google.protobuf.ListValue list = 5; repeated string tags = 6; }
		message Line { optional int32 n = 1; bytes code = 2; google.protobuf.Timestamp sent = 3; repeated Line parts = 4; }
		enum E { A = 0; B = 1; }`
	for _, c := range [][4]string{
		{"lines", "n ?n code sent parts[n]", `lines {n: 1 code: "\x01" sent {seconds: 1} parts {n: 2}} lines {}`,
			`<1 null \x01 1970-01-01T00:00:01Z <2>; null true \x null <>>`},
		{"lines", "* n", `lines {n: 1}`, `<{"n":1,"code":"\\x","sent":null,"parts":[]} 1>`},
		{"lines", "n", ``, `<>`},
		{"lines", "sent", `lines {} lines {sent {nanos: 2000000000}}`, badArray + "element 1: field sent: ..."},
		{"states", "* _index", `states: [B, A]`, `<"B" 0; "A" 1>`},
		{"moments", "*", `moments {seconds: 1}`, `<1970-01-01T00:00:01Z>`},
		{"list", "*", `list {values {number_value: 1}}`, `<1>`},
		{"counts", "*", ``, badArray + "the JSON `{}` is not an array"},
		{"tags", "_index", `tags: "` + inText + `"`, "bad_value: the change event leaves out..."},
	} {
		newUnnesting(options, c[0], c[1]).expect(t, kafka.Record{Value: r.proto(schema, c[2])}, c[3])
	}
	both := kafka.Record{Value: r.proto(schema, `states: [B]`)}
	newUnnesting(options, "states", "*", "states").expect(t, both, `<"B"> ["B"]`)
}

func TestUnseenMembers(t *testing.T) {
	u := newUnnesting(Options{}, "lines", "skuu _index")
	u.show(message(`{"lines": []}`))
	expectWarning(t, u.Decoder, "")
	u.show(message(`{"lines": [{"sku": 1}]}`))
	expectUnseen(t, u.Decoder, `no record has held s.lines.skuu, so it is null; did you mean "sku"?`)
}

func TestHugeArraysAreRefusedInLittleMemory(t *testing.T) {
	const tooMany = "error (too large: true): the record makes more than 100,000 rows"
	const millions = 2_000_000
	r := newRig(t)
	zeros := func(n int) []byte { return []byte(`{"v": [0` + strings.Repeat(",0", n-1) + "]}") }
	numbers := avroRecord("R", "v", avroArray(`"int"`))
	nulls := avroRecord("R", "v", avroArray(`"null"`))
	symbols := avroRecord("R", "v", avroArray(`{"type":"enum","name":"E","symbols":["`+strings.Repeat("A", 5000)+`"]}`))
	avroZeros := func(n int) string { return long(int64(n)) + strings.Repeat("\x00", n+1) }
	emptyMessages := "\x00" + strings.Repeat("\x0a\x00", millions)
	for _, c := range []struct {
		format  string
		message []byte
		want    string
		mostMiB uint64 // allocated in all, most of which is garbage at once
	}{
		{"json", zeros(pick.MostElements + 1), tooMany, 8},
		{"json", zeros(millions), tooMany, 8},
		{"avro", r.rawAvro(numbers, avroZeros(millions)), tooMany, 8},
		{"avro", r.rawAvro(nulls, long(1<<40)+long(0)), "too_large: ...", 8},
		{"avro", r.rawAvro(symbols, avroZeros(90_000)), "error (too large: true): the parts of the elements...", 100},
		{"protobuf", r.rawProto("message M { repeated M v = 1; }", emptyMessages), tooMany, 16},
	} {
		u := newUnnesting(Options{Format: c.format, Registry: r.client}, "v", "*")
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		u.expect(t, kafka.Record{Value: c.message}, c.want)
		runtime.ReadMemStats(&after)
		if allocated := (after.TotalAlloc - before.TotalAlloc) >> 20; allocated > c.mostMiB {
			t.Errorf("%s of %d bytes: allocated %d MiB", c.format, len(c.message), allocated)
		}
	}
	newUnnesting(Options{}, "v", "*").expect(t, kafka.Record{Value: zeros(pick.MostElements)}, "<0; 0; ...")

	// Each inner array is over the limit, and the outer one ends there.
	nested := r.rawAvro(avroRecord("R", "v", avroArray(symbols)), long(500)+strings.Repeat(avroZeros(4000), 500)+long(0))
	newUnnesting(Options{Format: "avro", Registry: r.client}, "v", "v[*]").
		expect(t, kafka.Record{Value: nested}, "error (too large: true): the parts of the elements...")
}

// ordersOfFiveLines returns the same order in each format.
func ordersOfFiveLines(r *rig) map[string][]byte {
	const (
		jsonLine  = `{"sku":"sku12345","qty":3,"price":19.99,"note":"gift wrap"}`
		protoLine = `lines {sku: "sku12345" qty: 3 price: 19.99 note: "gift wrap"} `
	)
	line := object{"sku": "sku12345", "qty": 3, "price": 19.99, "note": "gift wrap"}
	avroLine := avroRecord("Line", "sku", `"string"`, "qty", `"int"`, "price", `"double"`, "note", `"string"`)
	return map[string][]byte{
		"json": []byte(`{"id":1234567,"lines":[` + strings.Repeat(jsonLine+",", 4) + jsonLine + `]}`),
		"avro": r.avro(avroRecord("Order", "id", `"long"`, "lines", avroArray(avroLine)),
			object{"id": 1234567, "lines": []any{line, line, line, line, line}}),
		"protobuf": r.proto(`message Order { int64 id = 1; repeated Line lines = 2; }
			message Line { string sku = 1; int32 qty = 2; double price = 3; string note = 4; }`,
			"id: 1234567 "+strings.Repeat(protoLine, 5)),
	}
}

// splitOrder returns a function that decodes an order and splits its lines.
func splitOrder(tb testing.TB, r *rig, format string, order []byte) func() {
	u := newUnnesting(Options{Format: format, Registry: r.client}, "lines", "_index sku qty price", "id")
	reader := NewElementReader(u.elements)
	m := &kafka.Record{Value: order}
	ctx := tb.Context()
	var lines []value.Tuple
	return func() {
		out, _ := u.Decode(ctx, partition, m)
		lines, _ = reader.Append(lines[:0], out.Values[0], pick.MostElements, nil)
		if len(lines) != 5 {
			tb.Fatalf("%s: %d lines", format, len(lines))
		}
	}
}

func TestElementsDoNotAllocate(t *testing.T) {
	r := newRig(t)
	for format, order := range ordersOfFiveLines(r) {
		if allocations := testing.AllocsPerRun(100, splitOrder(t, r, format, order)); allocations != 0 {
			t.Errorf("%s: %v allocations", format, allocations)
		}
	}
}

func BenchmarkOrderOfFiveLines(b *testing.B) {
	r := newRig(b)
	orders := ordersOfFiveLines(r)
	for _, format := range []string{"json", "avro", "protobuf"} {
		b.Run(format, func(b *testing.B) {
			split := splitOrder(b, r, format, orders[format])
			split()
			b.ReportAllocs()
			for b.Loop() {
				split()
			}
		})
	}
}
