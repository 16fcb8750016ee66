package multijoin

import (
	"encoding/binary"
	"unsafe"
)

// A body is the records of a tuple, one part for each stream, with no pointers in it. A part is its length as a varint,
// which is 0 for the null of a left join; one byte for the group that joined it; the ID and the number of attributes as
// varints; each attribute after its length; and the payload.

const absentPart = "\x00"

func appendPart(dst []byte, r *Record) []byte {
	size := 1 + uvarintLen(r.ID) + uvarintLen(uint64(len(r.Attrs))) + len(r.Payload)
	for _, attr := range r.Attrs {
		size += uvarintLen(uint64(len(attr))) + len(attr)
	}
	dst = append(binary.AppendUvarint(dst, uint64(size)), 0)
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, r.ID), uint64(len(r.Attrs)))
	for _, attr := range r.Attrs {
		dst = append(binary.AppendUvarint(dst, uint64(len(attr))), attr...)
	}
	return append(dst, r.Payload...)
}

// appendResult appends the bodies of an operator's inputs. Each but the first is one part, whose group byte is set to
// the group that has joined it.
func appendResult(dst []byte, bodies []string, group int) []byte {
	dst = append(dst, bodies[0]...)
	for _, body := range bodies[1:] {
		part, _ := cutSized(body)
		dst = append(dst, body...)
		if part != "" {
			dst[len(dst)-len(part)] = byte(group)
		}
	}
	return dst
}

func uvarintLen(n uint64) (size int) {
	for size = 1; n >= 0x80; n >>= 7 {
		size++
	}
	return size
}

// cutUvarint is binary.Uvarint for a string. It checks nothing, since this package has written every varint itself.
func cutUvarint(s string) (n uint64, rest string) {
	for i := 0; ; i++ {
		n |= uint64(s[i]&0x7F) << (7 * i & 63) // the mask spares the compiler's check for a shift beyond 63
		if s[i] < 0x80 {
			return n, s[i+1:]
		}
	}
}

// cutSized takes a part from a body, or an attribute from a part.
func cutSized(s string) (first, rest string) {
	size, s := cutUvarint(s)
	return s[:size], s[size:]
}

// openPart returns what follows the header of a part that is present.
func openPart(part string) (id, attrs uint64, rest string) {
	id, rest = cutUvarint(part[1:])
	attrs, rest = cutUvarint(rest)
	return id, attrs, rest
}

func readPart(part string) Part {
	if part == "" {
		return Part{}
	}
	id, attrs, rest := openPart(part)
	for range attrs {
		_, rest = cutSized(rest)
	}
	return Part{true, id, rest}
}

// A place is an attribute of one of a body's parts.
type place struct{ part, attr int }

// in returns the attribute, or "" for null: also if the part is absent, or has too few attributes.
func (p place) in(body string) (attr string) {
	var part string
	for range p.part + 1 {
		part, body = cutSized(body)
	}
	if part == "" {
		return ""
	}
	_, attrs, rest := openPart(part)
	if uint64(p.attr) >= attrs {
		return ""
	}
	for range p.attr + 1 {
		attr, rest = cutSized(rest)
	}
	return attr
}

// borrow returns bytes as a string, for as long as they do not change.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
