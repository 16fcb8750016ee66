package record

import (
	"bytes"
	"context"
	"encoding/binary"
	"strings"
	"unicode"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
)

// read decodes a key by key_format. One that is not decoded stays as its text: under auto, that is any key without a
// schema, although with asJSON its members are read if it is JSON.
func (k *keyReader) read(ctx context.Context, key []byte, asJSON bool) (decoded bool, cause *deadletter.Cause) {
	k.Reset()
	k.hasSchema = false
	k.typed = false
	k.undecoded = false
	if key == nil {
		return false, nil
	}
	whole := &k.Values[k.whole]
	switch k.format {
	case "string":
		*whole = text(key)
		if !value.Storable(whole.Str()) {
			cause = notText(key)
		}
	case "json":
		cause = k.readJSONKey(key)
	case "int32", "int64":
		*whole, cause = readInteger(key, k.format)
	case "bytes":
		*whole = value.OfBytes(value.Borrow(key))
	default:
		return k.detect(ctx, key, asJSON)
	}
	if cause != nil {
		k.Reset()
	}
	return cause == nil, cause
}

// detect is read for auto. A binary key may only look framed, so the cause matters only to a caller that needs it
// decoded.
func (k *keyReader) detect(ctx context.Context, key []byte, asJSON bool) (framed bool, cause *deadletter.Cause) {
	// No schema has the id 0, but a small number in eight bytes starts so.
	framed = isFramed(key) && string(key[:frameSize]) != "\x00\x00\x00\x00\x00"
	inHeader := k.headerID() != nil
	onlyInHeader := inHeader && !framed
	switch {
	case framed && k.registry == nil && isFramedJSON(key): // JSON can be read without its schema
		_, _, cause = k.readJSON(value.Borrow(key[frameSize:]))
	case onlyInHeader && k.registry == nil && mayBeJSON(key):
		framed = true
		_, _, cause = k.readJSON(value.Borrow(key))
	case framed || inHeader:
		framed = true
		cause = k.readFramed(ctx, key, "")
	case asJSON && mayBeJSON(key):
		if _, _, notJSON := k.readJSON(value.Borrow(key)); notJSON == nil {
			return false, nil
		}
	}
	if framed && cause == nil {
		return true, nil
	}
	k.Reset()
	k.Values[k.whole] = text(key)
	k.undecoded = true
	if cause != nil && cause != interrupted {
		cause = deadletter.Because(cause.Reason, "the key: %s", cause.Detail)
	}
	return false, cause
}

// isFramedJSON reports whether an object or a string follows a key's frame.
func isFramedJSON(key []byte) bool {
	return len(key) > frameSize && (key[frameSize] == '{' || key[frameSize] == '"')
}

// mayBeJSON leaves out numbers, which as text keep their spelling and still fit a number's column.
func mayBeJSON(key []byte) bool {
	for _, b := range bytes.TrimPrefix(key, []byte("\uFEFF")) {
		if b > ' ' {
			return b == '{' || b == '"' || b == '['
		}
	}
	return false
}

func (k *keyReader) readJSONKey(key []byte) *deadletter.Cause {
	if isFramed(key) && len(key) > frameSize {
		key = key[frameSize:]
	}
	if _, _, cause := k.readJSON(value.Borrow(key)); cause != nil {
		return badValue("the message's key, %v, does not fit key_format: json: %s", text(key), cause.Detail)
	}
	return nil
}

func readInteger(key []byte, format string) (value.Value, *deadletter.Cause) {
	switch {
	case format == "int32" && len(key) == 4:
		return value.OfInt(int64(int32(binary.BigEndian.Uint32(key)))), nil
	case format == "int64" && len(key) == 8:
		return value.OfInt(int64(binary.BigEndian.Uint64(key))), nil
	}
	return value.Value{}, badValue("the message's key, %v, has %d bytes, which does not fit key_format: %s",
		value.OfBytes(value.Borrow(key)), len(key), format)
}

// isBinary reports whether a key of unknown format has bytes that text has not. A small number has such bytes even
// where it is valid UTF-8.
func isBinary(key string) bool {
	isControl := func(r rune) bool { return r < ' ' && !unicode.IsSpace(r) }
	return !value.Storable(key) || strings.ContainsFunc(key, isControl)
}

func notText(key []byte) *deadletter.Cause {
	choices := "bytes"
	switch len(key) {
	case 4:
		choices = "int32 or bytes"
	case 8:
		choices = "int64 or bytes"
	}
	return badValue("the message's key, %v, is not text; set the stream's key_format to %s",
		value.OfBytes(value.Borrow(key)), choices)
}

// isBrokenObject reports whether a key that is not JSON still has members: it is cut off, or is a map as Java or Python
// prints one. A GUID in braces is not.
func isBrokenObject(key string) bool {
	return strings.HasPrefix(key, "{") && strings.ContainsAny(key, `"':=`)
}

// isStructText reports whether s is how Connect's string converter writes a record. That cannot be read back, since
// nothing in it is quoted.
func isStructText(s string) bool { return strings.HasPrefix(s, "Struct{") && strings.HasSuffix(s, "}") }

func structText(key []byte) *deadletter.Cause {
	return badValue("the message's key, %v, is a record as Connect's string converter writes it, "+
		"which no key_format reads; set key.converter to the JSON or Avro converter", text(key))
}

// refuseStructure returns a cause for a key whose text is not that of the single value which it is taken for.
func refuseStructure(key []byte) *deadletter.Cause {
	if isStructText(value.Borrow(key)) {
		return structText(key)
	}
	if !mayBeJSON(key) {
		return nil
	}
	if _, err := jsonscan.Validate(value.Borrow(key)); err != nil {
		return nil
	}
	return badValue("the message's key, %v, is JSON; use a member such as _key.id, "+
		"or set the stream's key_format to json, or to string for its text", text(key))
}
