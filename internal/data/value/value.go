// Package value holds the values that flow from a record through expressions to a column.
//
// Numbers are exact decimals and times keep their microseconds. A Value is small and is passed by
// value; its text usually points into the batch that it came from, which nothing changes.
package value

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
	"unsafe"

	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// A Kind is the type of a Value. Tuples hold these numbers, so they never change.
type Kind uint8

// The kinds.
const (
	Null      Kind = iota
	Bool           // true or false
	Number         // see number.go
	String         // Str, which need not be UTF-8
	Bytes          // Str
	JSON           // Str is valid JSON: an object, an array, a json column's null, or a number that ParseNumber refuses
	Time           // Micros counts microseconds since 1970 in UTC
	LocalTime      // Micros counts microseconds since 1970 on a wall clock of no known zone
	Date           // Micros counts microseconds since 1970 at midnight on that wall clock
	Duration       // Micros counts microseconds
	Unchanged      // stands for a value that a record does not give; no expression takes it
)

// A Value is one SQL-like value. The zero Value is null.
type Value struct {
	s     string
	n     int64
	scale int32
	kind  Kind
}

// OfBool returns true or false.
func OfBool(b bool) Value {
	if b {
		return Value{kind: Bool, n: 1}
	}
	return Value{kind: Bool}
}

// OfUnchanged stands for a large value that an update leaves out, and that an upsert can keep as it is stored.
func OfUnchanged() Value { return Value{kind: Unchanged} }

// OfWithheld is of the kind Unchanged too, but no stored value can take its place. Str says why it is missing.
func OfWithheld(why string) Value { return Value{kind: Unchanged, s: why} }

// OfString returns text.
func OfString(s string) Value { return Value{kind: String, s: s} }

// OfBytes returns binary data.
func OfBytes(s string) Value { return Value{kind: Bytes, s: s} }

// OfMicros returns a Time, LocalTime, Date or Duration.
func OfMicros(kind Kind, micros int64) Value { return Value{kind: kind, n: micros} }

// OfRawJSON returns valid JSON as it is, whatever it holds.
func OfRawJSON(raw string) Value { return Value{kind: JSON, s: raw} }

// OfJSON returns the value of valid JSON that has no white space around it.
func OfJSON(raw string) Value {
	switch raw[0] {
	case '"':
		return OfString(jsonscan.Unquote(raw))
	case '{', '[':
		return OfRawJSON(raw)
	case 't', 'f':
		return OfBool(raw[0] == 't')
	case 'n':
		return Value{}
	}
	if v, ok := ParseNumber(raw); ok {
		return v
	}
	return OfRawJSON(raw)
}

// Borrow returns b as a string without copying. The bytes must not change while the string is in use.
func Borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Kind returns the value's kind.
func (v Value) Kind() Kind { return v.kind }

// IsNull reports whether the value is null.
func (v Value) IsNull() bool { return v.kind == Null }

// IsTime reports whether the value is a Time, LocalTime or Date.
func (v Value) IsTime() bool { return v.kind >= Time && v.kind <= Date }

// IsArray reports whether the value is a JSON array.
func (v Value) IsArray() bool { return v.kind == JSON && v.s[0] == '[' }

// IsObject reports whether the value is a JSON object.
func (v Value) IsObject() bool { return v.kind == JSON && v.s[0] == '{' }

// IsTrue reports whether the value is the boolean true.
func (v Value) IsTrue() bool { return v.kind == Bool && v.n != 0 }

// Str returns the contents of a String, Bytes or JSON.
func (v Value) Str() string { return v.s }

// Micros returns the microseconds of a time or Duration.
func (v Value) Micros() int64 { return v.n }

// Text returns the value as PostgreSQL reads it; null gives "".
func (v Value) Text() string {
	if v.kind == String || v.kind == JSON {
		return v.s
	}
	return Borrow(v.AppendText(nil))
}

// AppendText appends Text.
func (v Value) AppendText(dst []byte) []byte {
	switch v.kind {
	case Bool:
		return strconv.AppendBool(dst, v.n != 0)
	case Number:
		return v.appendNumber(dst)
	case Bytes:
		return hex.AppendEncode(append(dst, `\x`...), []byte(v.s))
	case Time, LocalTime, Date:
		return v.appendTime(dst)
	case Duration:
		return append(Decimal(v.n, 6).Trim().appendNumber(dst), " seconds"...)
	}
	return append(dst, v.s...)
}

// AppendJSON appends the value as JSON.
func (v Value) AppendJSON(dst []byte) []byte {
	switch v.kind {
	case Null:
		return append(dst, "null"...)
	case Bool, Number, JSON:
		return v.AppendText(dst)
	}
	return jsonscan.AppendQuoted(dst, v.Text())
}

// String shows the value in a message: short, and with nothing that could not be stored or logged.
func (v Value) String() string {
	const most = 60
	text := v.Text()
	more := ""
	if len(text) > most {
		cut := most
		for cut > most-utf8.UTFMax && !utf8.RuneStart(text[cut]) {
			cut--
		}
		text = text[:cut]
		more = "..."
	}
	switch v.kind {
	case Null:
		return "null"
	case String:
		return strconv.Quote(text) + more
	case JSON:
		return fmt.Sprintf("the JSON %#q%s", text, more)
	}
	return text + more
}

// AsBool returns a Bool or null: the value itself, or what it spells as PostgreSQL reads a boolean.
func (v Value) AsBool() (Value, error) {
	if v.kind == Bool || v.kind == Null {
		return v, nil
	}
	if v.kind == String && v.s == "" {
		return Value{}, nil
	}
	if v.kind == Number {
		v = v.Trim()
	}
	switch strings.ToLower(strings.TrimSpace(v.Text())) {
	case "t", "true", "y", "yes", "on", "1":
		return OfBool(true), nil
	case "f", "false", "n", "no", "off", "0":
		return OfBool(false), nil
	}
	return Value{}, fmt.Errorf("%v is not true or false", v)
}

// Storable reports whether PostgreSQL can store s as text: it is UTF-8 and has no NUL.
func Storable(s string) bool { return utf8.ValidString(s) && strings.IndexByte(s, 0) < 0 }

// Member returns an object's member, and null if there is none. Of a repeated name the last counts, as in jsonb.
func (v Value) Member(name string) (member Value) {
	if v.IsObject() {
		for key, raw := range jsonscan.Members(v.s) {
			if key == name {
				member = OfJSON(raw)
			}
		}
	}
	return member
}
