package value

import "encoding/binary"

// A Tuple is values packed one after another, with no pointers in it. It is the form in which records
// wait, master rows are cached and join state is kept. The empty Tuple stands for a row of nulls.
//
// Each value is a tag byte (its Kind, perhaps with hasText) and then: a length and bytes for text; a scale byte
// and a zig-zag varint for a number; a zig-zag varint for a boolean or time; nothing for null.
type Tuple = string

const (
	hasText   = 0x80 // in the tag of a value that is packed as text, although its kind is not text
	bigNumber = hasText | byte(Number)
)

// Pack appends v to a tuple.
func Pack(dst []byte, v Value) []byte {
	tag := byte(v.kind)
	switch v.kind {
	case Null:
		return append(dst, tag)
	case Number:
		if v.s == "" {
			return binary.AppendVarint(append(dst, tag, byte(v.scale)), v.n)
		}
		tag = bigNumber
	case Unchanged:
		tag |= hasText
	case String, Bytes, JSON:
	default:
		return binary.AppendVarint(append(dst, tag), v.n)
	}
	return append(binary.AppendUvarint(append(dst, tag), uint64(len(v.s))), v.s...)
}

// Unpack fills into with the first values of a tuple. Their text points into the tuple.
func Unpack(t Tuple, into []Value) {
	if t == "" {
		clear(into)
		return
	}
	at := 0
	for i := range into {
		tag := t[at]
		at++
		v := Value{kind: Kind(tag &^ hasText)}
		if tag == byte(Number) {
			v.scale = int32(t[at])
			at++
		}
		if tag != byte(Null) {
			var u uint64
			for shift := uint(0); ; shift += 7 {
				b := t[at]
				at++
				u |= uint64(b&0x7F) << (shift & 63)
				if b < 0x80 {
					break
				}
			}
			if tag >= hasText || tag >= byte(String) && tag <= byte(JSON) {
				v.s = t[at : at+int(u)]
				at += int(u)
			} else {
				v.n = int64(u>>1) ^ -int64(u&1)
			}
		}
		into[i] = v
	}
}
