package wire

import "encoding/binary"

// A record is its length, a head (attributes, timestamp delta, offset delta), and a body (key, value, header count,
// headers).

// Varint is binary.Varint with a short cut for small numbers. n is 0 if b is malformed in any way.
func Varint(b []byte) (value int64, n int) {
	if len(b) >= 2 {
		if u := int64(b[0]); u < 0x80 {
			return u>>1 ^ -(u & 1), 1
		} else if b[1] < 0x80 {
			u = u&0x7f | int64(b[1])<<7
			return u>>1 ^ -(u & 1), 2
		}
	}
	value, n = binary.Varint(b)
	return value, max(n, 0)
}

// CutBytes splits off a field that follows its length; -1 stands for nil.
func CutBytes(b []byte) (field, rest []byte, ok bool) {
	size, n := Varint(b)
	switch {
	case n == 0 || size < -1 || size > int64(len(b)-n):
		return nil, nil, false
	case size == -1:
		return nil, b[n:], true
	}
	end := n + int(size)
	return b[n:end:end], b[end:], true
}

// AppendBytes is the inverse of CutBytes.
func AppendBytes(b, field []byte) []byte {
	if field == nil {
		return binary.AppendVarint(b, -1)
	}
	return append(binary.AppendVarint(b, int64(len(field))), field...)
}

// ParseHead parses what lies between a record's length and its body. n is the bytes that this took, or 0 if the
// head is malformed.
func ParseHead(record []byte) (timestampDelta, offsetDelta int64, n int) {
	if len(record) == 0 {
		return 0, 0, 0
	}
	timestampDelta, i := Varint(record[1:]) // after the unused attributes
	offsetDelta, j := Varint(record[1+i:])
	if i == 0 || j == 0 {
		return 0, 0, 0
	}
	return timestampDelta, offsetDelta, 1 + i + j
}

// ValidBody reports whether body holds a key, a value and as many headers as it
// claims, and nothing else.
func ValidBody(body []byte) bool {
	// A failed cut leaves rest empty, so the next one fails too, and only the last needs checking.
	_, rest, _ := CutBytes(body)
	_, rest, _ = CutBytes(rest)
	if len(rest) == 1 {
		return rest[0] == 0
	}
	headers, n := Varint(rest)
	ok := n > 0 && headers >= 0
	for rest = rest[n:]; ok && headers > 0; headers-- {
		_, rest, _ = CutBytes(rest)
		_, rest, ok = CutBytes(rest)
	}
	return ok && len(rest) == 0
}

// AppendBody encodes the body of a record, whose headers are encoded already.
func AppendBody(b, key, value []byte, headerCount int, headers []byte) []byte {
	b = AppendBytes(b, key)
	b = AppendBytes(b, value)
	b = binary.AppendVarint(b, int64(headerCount))
	return append(b, headers...)
}
