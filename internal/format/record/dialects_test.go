package record

import (
	"strings"
	"testing"
)

func TestNaN(t *testing.T) {
	const row = `{"a": NaN, "b": [Infinity, {"c": -Infinity}], "s": "NaN \" NaN", "unused": NaN}`
	for setting, want := range map[string]string{
		"as_null": `null [null, {"c": null}] "NaN \" NaN"`,
		"keep":    `"NaN" ["Infinity", {"c": "-Infinity"}] "NaN \" NaN"`,
	} {
		d := decoderWith("a b s", Options{NaN: setting})
		expect(t, d, message(row), want)
		expect(t, d, message(wrapped(connectStruct(""), row)), want)
		expectNoAllocation(t, decoderWith("s", Options{NaN: setting}), message(`{"s":1}`))
		for _, bad := range []string{`{NaN: 1}`, `{"a": NaNa}`, `{"a": -NaN}`, `{"a": 1NaN}`, `{"a": NaN, "`, `{"a": nan}`} {
			expect(t, d, message(bad), "malformed: ...")
		}
	}
	for _, word := range []string{"NaN", "Infinity", "-Infinity"} {
		if got := decode(decoderOf("a"), message(`{"unused": `+word+"}")); !strings.Contains(got, `"nan" to as_null`) {
			t.Errorf("%s: got %s", word, got)
		}
	}
}

func TestWrappersThatConnectAccepts(t *testing.T) {
	const day = `{"field":"day","type":"int32","name":"org.apache.kafka.connect.data.Date"`
	for _, schema := range []string{
		`{"type":"struct","fields":[` + day + `}]}`,
		`{"type":"struct","optional":"false","version":"1","name":7,"fields":[` + day + `,"optional":0}]}`,
		`{"type":"struct","optional":false,"parameters":[],"items":1,"fields":[` + day + `,"fields":"none"}]}`,
	} {
		m := message(wrapped(schema, `{"day":1}`))
		expect(t, decoderOf("day"), m, `"1970-01-02"`)
		expect(t, decoderOf("payload.day"), m, "1") // a pipeline that opens the wrapper itself
	}
	expect(t, decoderOf("day"), message(wrapped("null", `{"day":1}`)), "1")
	expect(t, decoderOf("payload"), message(wrapped("null", `{"payload":1}`)), "1")
}

func TestAnUnreadableWrapperIsNoRowOfNulls(t *testing.T) {
	for _, m := range []string{
		wrapped(`{"type":"struct","fields":[{"field":"id","type":"int"}]}`, `{"id":1}`),
		wrapped(`{"type":"object"}`, `{"id":1}`),
		wrapped(`"v1"`, `{"id":1}`),
		wrapped(connectStruct(""), `{"id":1},"sent":2`),
	} {
		for _, options := range []Options{{}, {Debezium: true}, {Debezium: true, Flat: true}} {
			expect(t, decoderWith("id", options), message(m), `malformed: the message has "schema" and "payload"...`)
		}
		expect(t, decoderOf("payload.id"), message(m), "1")
	}
	expect(t, decoderOf("id"), message(`{"schema":"public","table":"t","payload":{}}`), "null")
}
