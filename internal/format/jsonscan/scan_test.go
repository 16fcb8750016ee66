package jsonscan

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestFailuresSayWhere(t *testing.T) {
	for text, want := range map[string]string{
		``:                 "ends too early, after 0 bytes",
		`{"a":1`:           "ends too early, after 6 bytes",
		`{"a":01}`:         `unexpected "1" at byte 7`,
		`[1,]`:             `unexpected "]" at byte 4; JSON allows no comma before it`,
		`{“a”:1}`:          `unexpected "“" at byte 2; JSON needs straight double quotes`,
		`{'a':1}`:          "JSON needs straight double quotes",
		"[1,\u00a02]":      `unexpected "\u00a0" at byte 4; write an ordinary space`,
		`[NaN]`:            "JSON has no NaN or Infinity",
		`[-Infinity]`:      "JSON has no NaN or Infinity",
		`// a`:             "JSON has no comments",
		"\"\x83\\\x83\"":   "legacy code page",
		`{} x`:             `unexpected "x" at byte 4`,
		`"\u12g4"`:         `unexpected "u" at byte 3`,
		"\"0123456789\n\"": `unexpected "\n" at byte 12`,
		nested(201):        "more than 200 levels",
	} {
		if _, err := Validate(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	if _, err := Validate(nested(MaxDepth)); err != nil {
		t.Error(err)
	}
}

func TestHalfSurrogatesAreKeptAndFlagged(t *testing.T) {
	for text, bad := range map[string]bool{
		`"\ud83d\ude00"`: false, `"\\u0000"`: false, `"\ufffd"`: false,
		`"\u0000"`: true, `"\ud83d"`: true, `"\ude00\ud83d"`: true, `"\ud83d\u0041"`: true,
	} {
		plain := Unquote(text)
		if HasUnstorableEscape(text) != bad || (!utf8.ValidString(plain) || plain == "\x00") != bad {
			t.Errorf("%s gave %q, unstorable %v", text, plain, HasUnstorableEscape(text))
		}
	}
}

func TestElementsHaveNoDepthLimit(t *testing.T) {
	if got := slices.Collect(Elements(nested(1000))); !slices.Equal(got, []string{nested(999)}) {
		t.Errorf("got %q", got)
	}
}

func FuzzAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		` {"a": [1, -0.5e+3, true, null], "a\u0062": {"c": "d"}, "a": 2} `, `[[], {}, "", 0]`, `-`, `1.`, `1e`, `nul`,
		`"long enough for two words \"\\\/\b\f\n\r\t é \ud83d\ude00"`, "\"\xff\x7f\"", "\"a\x1f\"", `{"a" 1}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if quoted := AppendQuoted(nil, text); !json.Valid(quoted) || Unquote(string(quoted)) != text {
			t.Fatalf("quoted as %s", quoted)
		}
		raw, err := Validate(text)
		if valid := json.Valid([]byte(text)); (err == nil) != valid && !errors.Is(err, ErrTooDeep) {
			t.Fatalf("got %v, but valid is %v", err, valid)
		}
		storable := err == nil && utf8.ValidString(raw) && !HasUnstorableEscape(raw)
		if storable && !sameParts(raw) {
			t.Fatal("the parts differ")
		}
	})
}

func sameParts(raw string) bool {
	same := func(a string, b json.RawMessage) bool { return a == string(b) }
	switch raw[0] {
	case '"':
		var want string
		return json.Unmarshal([]byte(raw), &want) == nil && Unquote(raw) == want
	case '[':
		var want []json.RawMessage
		return json.Unmarshal([]byte(raw), &want) == nil && slices.EqualFunc(slices.Collect(Elements(raw)), want, same)
	case '{':
		var want map[string]json.RawMessage
		return json.Unmarshal([]byte(raw), &want) == nil && maps.EqualFunc(maps.Collect(Members(raw)), want, same)
	}
	return true
}
