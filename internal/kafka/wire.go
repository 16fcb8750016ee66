package kafka

import (
	"encoding/binary"
	"math"
)

// A log is a sequence of entries. Each is a record batch (magic 2), or a message
// of the formats before Kafka 0.11 (magic 0 and 1), which may wrap more messages.
// See https://kafka.apache.org/documentation/#recordbatch.
type entry []byte

const (
	lengthEnd   = 12 // an entry's length counts from here
	epochAt     = 12 // of the leader that wrote a record batch
	magicAt     = 16
	legacyCRCAt = 12
	crcAt       = 17
	crcFrom     = 21
	recordsAt   = 61

	codecMask         = 0x07
	logAppendTimeFlag = 0x08
	transactionalFlag = 0x10
	controlFlag       = 0x20
)

// entrySize returns the size that the first entry of log claims to have. log has
// at least lengthEnd bytes.
func entrySize(log []byte) int {
	return lengthEnd + int(min(binary.BigEndian.Uint32(log[8:]), math.MaxInt32-lengthEnd))
}

func (e entry) int64At(i int) int64 { return int64(binary.BigEndian.Uint64(e[i:])) }
func (e entry) int32At(i int) int32 { return int32(binary.BigEndian.Uint32(e[i:])) }

func (e entry) legacy() bool      { return e[magicAt] < 2 }
func (e entry) baseOffset() int64 { return e.int64At(0) }

func (e entry) lastOffset() int64 {
	if e.legacy() {
		return e.baseOffset()
	}
	return e.baseOffset() + int64(e.int32At(23))
}

// Only record batches have these fields.

func (e entry) attributes() byte     { return e[22] }
func (e entry) baseTimestamp() int64 { return e.int64At(27) }
func (e entry) maxTimestamp() int64  { return e.int64At(35) }
func (e entry) producer() int64      { return e.int64At(43) }
func (e entry) count() int32         { return e.int32At(57) }

// varint is binary.Varint with a short cut for small numbers, and a length of 0
// for every fault.
func varint(b []byte) (value int64, n int) {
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

// cutBytes splits off a field that follows its length; -1 stands for nil.
func cutBytes(b []byte) (field, rest []byte, ok bool) {
	size, n := varint(b)
	switch {
	case n == 0 || size < -1 || size > int64(len(b)-n):
		return nil, nil, false
	case size == -1:
		return nil, b[n:], true
	}
	end := n + int(size)
	return b[n:end:end], b[end:], true
}

func appendBytes(b, field []byte) []byte {
	if field == nil {
		return binary.AppendVarint(b, -1)
	}
	return append(binary.AppendVarint(b, int64(len(field))), field...)
}

// cutRecordHead parses what lies between a record's length and its body. It
// returns the bytes that this took, or 0 for a fault.
func cutRecordHead(record []byte) (timestampDelta, offsetDelta int64, n int) {
	if len(record) == 0 {
		return 0, 0, 0
	}
	timestampDelta, i := varint(record[1:]) // after the unused attributes
	offsetDelta, j := varint(record[1+i:])
	if i == 0 || j == 0 {
		return 0, 0, 0
	}
	return timestampDelta, offsetDelta, 1 + i + j
}

// validBody reports whether body holds a key, a value and as many headers as it
// claims, and nothing else.
func validBody(body []byte) bool {
	_, rest, _ := cutBytes(body) // after a fault rest is empty, and so is what follows
	_, rest, _ = cutBytes(rest)
	if len(rest) == 1 {
		return rest[0] == 0
	}
	headers, n := varint(rest)
	ok := n > 0 && headers >= 0
	for rest = rest[n:]; ok && headers > 0; headers-- {
		_, rest, _ = cutBytes(rest)
		_, rest, ok = cutBytes(rest)
	}
	return ok && len(rest) == 0
}

func appendBody(b []byte, r Record) []byte {
	var headers int64
	for range r.Headers.All() {
		headers++
	}
	b = appendBytes(appendBytes(b, r.Key), r.Value)
	return append(binary.AppendVarint(b, headers), r.Headers.wire...)
}
