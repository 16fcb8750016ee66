package kafka

import (
	"encoding/binary"
	"iter"
	"slices"
	"unsafe"
)

// Record is one message. Its slices point into its Batch and must not be changed.
type Record struct {
	Offset     int64
	Timestamp  int64  // Unix milliseconds: the producer's, or the broker's with LogAppendTime
	Key, Value []byte // nil differs from empty
	Headers    Headers
	// Omitted, if positive, is the size of a record that was too large to keep.
	// Key, Value and Headers are then absent.
	Omitted int64
}

// Headers are the headers of a record. The zero value has none.
type Headers struct {
	wire []byte // keys and values in turn, each after its length
}

// All yields each key and value, in order. A null value is nil.
func (h Headers) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for rest := h.wire; len(rest) > 0; {
			key, afterKey, keyOK := cutBytes(rest)
			value, afterValue, valueOK := cutBytes(afterKey)
			if !keyOK || !valueOK || !yield(key, value) {
				return
			}
			rest = afterValue
		}
	}
}

// With returns a copy of h with one more header, for records given to NewBatch.
func (h Headers) With(key, value []byte) Headers {
	return Headers{appendBytes(appendBytes(slices.Clip(h.wire), key), value)}
}

// Batch is a run of records of one partition, in order. It owns its bytes and
// never changes, so any goroutine may read it. It may have no records and only
// advance Next.
type Batch struct {
	Partition Partition
	Next      int64 // the offset to go on from

	// Each record in data is two varints, its offset and timestamp less those of
	// the first record, and then its body as Kafka encodes it: key, value, header
	// count, headers. That makes about 8 bytes a record on top of the body, and
	// no pointers.
	data           []byte
	starts         []uint32 // of the records in data
	firstOffset    int64
	firstTimestamp int64
}

// omittedMark stands in place of the key's length, and is followed by the size.
const omittedMark = -2

// NewBatch copies records, of less than 4 GiB together, into a Batch whose Next
// follows the last of them.
func NewBatch(p Partition, records []Record) *Batch {
	b := &Batch{Partition: p}
	for _, r := range records {
		b.begin(r.Offset, r.Timestamp)
		b.Next = r.Offset + 1
		if r.Omitted > 0 {
			b.omit(r.Omitted)
		} else {
			b.data = appendBody(b.data, r)
		}
	}
	return b
}

// Len returns the number of records.
func (b *Batch) Len() int { return len(b.starts) }

// Size returns the bytes of memory that b keeps alive.
func (b *Batch) Size() int { return int(unsafe.Sizeof(*b)) + cap(b.data) + 4*cap(b.starts) }

// Offset returns the offset of record i.
func (b *Batch) Offset(i int) int64 {
	delta, _ := varint(b.data[b.starts[i]:])
	return b.firstOffset + delta
}

// Record returns record i, without allocating.
func (b *Batch) Record(i int) (r Record) {
	end := len(b.data)
	if i+1 < len(b.starts) {
		end = int(b.starts[i+1])
	}
	rest := b.data[b.starts[i]:end]
	offset, n := varint(rest)
	timestamp, m := varint(rest[n:])
	r.Offset = b.firstOffset + offset
	r.Timestamp = b.firstTimestamp + timestamp

	body := rest[n+m:]
	var ok bool
	if r.Key, rest, ok = cutBytes(body); !ok {
		r.Omitted, _ = varint(body[1:])
		return r
	}
	r.Value, rest, _ = cutBytes(rest)
	if len(rest) > 1 { // more than a count of zero
		_, n = varint(rest)
		r.Headers.wire = rest[n:]
	}
	return r
}

// begin starts a record. The caller appends its body to b.data, or calls omit.
func (b *Batch) begin(offset, timestamp int64) {
	if len(b.starts) == 0 {
		b.firstOffset = offset
		b.firstTimestamp = timestamp
	}
	b.starts = append(b.starts, uint32(len(b.data)))
	b.data = binary.AppendVarint(binary.AppendVarint(b.data, offset-b.firstOffset), timestamp-b.firstTimestamp)
}

func (b *Batch) omit(size int64) {
	b.data = binary.AppendVarint(binary.AppendVarint(b.data, omittedMark), size)
}
