package debezium

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

var (
	strictBase64    = base64.StdEncoding.Strict()
	strictBase64URL = base64.URLEncoding.Strict()
)

func isBase64(s string) bool {
	if len(s)%4 != 0 {
		return false
	}
	var room [48]byte // spares a decimal of a usual size an allocation
	_, err := strictBase64.AppendDecode(room[:0], []byte(s))
	return err == nil
}

// convertedBytes returns bytes that a schema has made such. Within an array or an object they are spelled in hex.
func convertedBytes(v value.Value) (string, bool) {
	if v.Kind() == value.Bytes {
		return v.Str(), true
	}
	digits, isHex := strings.CutPrefix(v.Str(), `\x`)
	if !isHex {
		return "", false
	}
	data, err := hex.DecodeString(digits)
	return value.Borrow(data), err == nil
}

// bytesOf returns bytes that have come with a schema, or in base64.
func bytesOf(v value.Value) (string, bool) {
	if data, ok := convertedBytes(v); ok || v.Kind() != value.String {
		return data, ok
	}
	alphabet := strictBase64
	if strings.ContainsAny(v.Str(), "-_") { // with binary.handling.mode=base64-url-safe
		alphabet = strictBase64URL
	}
	data, err := alphabet.DecodeString(v.Str())
	return value.Borrow(data), err == nil
}

// bytes returns those that v stands for. With a schema a string is just that.
func (e encoding) bytes(v value.Value) (string, bool) {
	if e == withSchema {
		return convertedBytes(v)
	}
	return bytesOf(v)
}

func (e encoding) bytea(v value.Value) (value.Value, error) {
	data, ok := e.bytes(v)
	switch {
	case ok:
		return value.OfBytes(data), nil
	case v.Kind() != value.String:
		return v, nil
	case v.Str() == "":
		return value.OfBytes(""), nil
	}
	return v, fmt.Errorf("%v is text, not Debezium's bytes; set binary.handling.mode=bytes on the connector, "+
		"or write the column as fromBase64(FIELD), or for the text's own bytes as string(FIELD)", v)
}

// unknown reads a value of a type that Debezium does not know: the bytes of its text.
func (e encoding) unknown(v value.Value) value.Value {
	if text, ok := e.bytes(v); ok && value.Storable(text) {
		return value.OfString(text)
	}
	return v
}

// bits reads a bit string. Debezium writes one bit as a boolean, and more as a number with its least byte first.
func (e encoding) bits(v value.Value, t *pg.Type) (value.Value, error) {
	switch {
	case v.IsTrue():
		return value.OfString("1"), nil
	case v.Kind() == value.Bool:
		return value.OfString("0"), nil
	}
	data, ok := e.bytes(v)
	if !ok {
		return v, nil
	}
	bigEndian := []byte(data)
	slices.Reverse(bigEndian)
	digits := strings.TrimLeft(new(big.Int).SetBytes(bigEndian).Text(2), "0")
	zeros := int(t.Typmod) - len(digits)
	switch {
	case t.Typmod >= 0 && zeros < 0: // not of this type; it may be text that spells the bits
		return v, nil
	case t.Typmod < 0, t.OID == pgtype.VarbitOID && zeros > 0:
		return v, fmt.Errorf("%v is a bit string without its leading zeros, which Debezium drops under any setting; "+
			"make the column bit(n) or text in the source, or leave it out of `columns`", v)
	}
	return value.OfString(strings.Repeat("0", zeros) + digits), nil
}
