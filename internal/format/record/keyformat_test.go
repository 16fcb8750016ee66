package record

import (
	"strings"
	"testing"
)

func TestKeyFormats(t *testing.T) {
	const refused = ""
	for _, c := range [][3]string{
		{"int32", "\xff\xff\xff\xfe", "-2"},
		{"int32", "\x00\x00\x00\x00\x00\x00\x00\x01", refused},
		{"int64", "\x00\x00\x00\x00\x01\x00\x00\x00", "16777216"}, // it looks framed
		{"int64", "7", refused},
		{"string", `"a"`, `"\"a\""`},
		{"string", `[1]`, `"[1]"`},
		{"string", "\xff", refused},
		{"json", `"a"`, `"a"`},
		{"json", ` 7 `, `7`},
		{"json", wrapped(`{"type":"int32"}`, "7"), `7`},
		{"json", "\x00\x00\x00\x00\x01" + `7`, `7`},
		{"json", `a`, refused},
		{"bytes", "\x00\xff", `"\\x00ff"`},
	} {
		d := decoderWith("id _key", Options{KeyFormat: c[0], Upsert: true, DeleteTombstones: true, KeyFields: []int{0}})
		if c[2] == refused {
			expectKeyRefused(t, d, c[1], "")
			expectKeyRefused(t, d, c[1], "{}")
			continue
		}
		expect(t, d, keyed(c[1], ""), "delete "+c[2]+" "+c[2])
		expect(t, d, keyed(c[1], "{}"), "null "+c[2])
		expect(t, d, keyed("", "{}"), "null null")
	}
}

func expectKeyRefused(t *testing.T, d *Decoder, key, text string) {
	t.Helper()
	got := decode(d, keyed(key, text))
	if !strings.HasPrefix(got, "bad_value: ") || !strings.Contains(got, "key_format") {
		t.Errorf("key %q: got %s, want a bad_value that names key_format", key, got)
	}
}

func TestAKeyThatCannotBeOneDeletesNothing(t *testing.T) {
	options := Options{Upsert: true, DeleteTombstones: true, KeyFields: []int{0}}
	d := decoderWith("id", options)
	for _, key := range []string{
		`[7]`, `{"other":7}`, `{"id":[7]}`, `{"id":{"a":7}}`, `{id=7}`, `Struct{id=7}`, "\xff\xfe",
		"\x00\x00\x00\x07", "\x01\x02\x03\x04", "\x00\x00\x00\x00\x00\x00\x00\x07", "\x00\x00\x00\x00\x09\x00\x00\x07",
	} {
		expectKeyRefused(t, d, key, "")
	}
	expect(t, d, keyed("[a] b", ""), `delete "[a] b"`)
	options.KeyUse.Nested = true
	expect(t, decoderWith("id", options), keyed(`{"id":[7]}`, ""), "delete [7]")
	options.KeyFormat = "string"
	expectKeyRefused(t, decoderWith("id", options), `Struct{id=7}`, "")
}

func TestAKeyThatWouldMatchNothingIsRefused(t *testing.T) {
	compared := decoderWith("_key", Options{KeyUse: KeyUse{Single: true, Text: true}})
	for _, key := range []string{`{"id":7}`, `[7]`, `"a"`, `Struct{id=7}`, "\x00\x00\x00\x07"} {
		expectKeyRefused(t, compared, key, "{}")
		expect(t, decoderOf("_key"), keyed(key, "{}"), `"...`)
	}
	expect(t, compared, keyed("{a}", "{}"), `"{a}"`)
	expectKeyRefused(t, decoderOf("_key.id"), `Struct{id=7}`, "{}")
	expectKeyRefused(t, decoderOf("_key.id"), "\x00\x00\x00\x07", "{}")
}
