package kafka

import (
	"encoding/binary"
	"unsafe"

	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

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

// omittedMark stands in place of the key's length in an omitted record, and is followed by that record's size.
const omittedMark = -2

// NewBatch copies records, of less than 4 GiB together, into a Batch whose Next
// follows the last of them.
func NewBatch(p Partition, records []Record) *Batch {
	b := &Batch{Partition: p}
	for _, r := range records {
		b.add(r.Offset, r.Timestamp, nil) // the body is encoded in place, below
		if r.Omitted > 0 {
			b.data = binary.AppendVarint(b.data, omittedMark)
			b.data = binary.AppendVarint(b.data, r.Omitted)
		} else {
			b.data = wire.AppendBody(b.data, r.Key, r.Value, r.Headers.count(), r.Headers.encoded)
		}
		b.Next = r.Offset + 1
	}
	return b
}

// Len returns the number of records.
func (b *Batch) Len() int { return len(b.starts) }

// Size returns the bytes of memory that b keeps alive.
func (b *Batch) Size() int { return int(unsafe.Sizeof(*b)) + cap(b.data) + 4*cap(b.starts) }

// From returns the records from i on. They share b's memory.
func (b *Batch) From(i int) *Batch {
	rest := *b
	rest.starts = b.starts[i:]
	return &rest
}

// Offset returns the offset of record i.
func (b *Batch) Offset(i int) int64 {
	delta, _ := wire.Varint(b.data[b.starts[i]:])
	return b.firstOffset + delta
}

// Record returns record i, without allocating.
func (b *Batch) Record(i int) (r Record) {
	end := len(b.data)
	if i+1 < len(b.starts) {
		end = int(b.starts[i+1])
	}
	rest := b.data[b.starts[i]:end]
	offset, n := wire.Varint(rest)
	timestamp, m := wire.Varint(rest[n:])
	r.Offset = b.firstOffset + offset
	r.Timestamp = b.firstTimestamp + timestamp

	body := rest[n+m:]
	var ok bool
	if r.Key, rest, ok = wire.CutBytes(body); !ok { // bodies are valid, so this is omittedMark
		r.Omitted, _ = wire.Varint(body[1:])
		return r
	}
	r.Value, rest, _ = wire.CutBytes(rest)
	if len(rest) > 1 { // more than a count of zero
		_, n = wire.Varint(rest)
		r.Headers.encoded = rest[n:]
	}
	return r
}

func (b *Batch) add(offset, timestamp int64, body []byte) {
	if len(b.starts) == 0 {
		b.firstOffset = offset
		b.firstTimestamp = timestamp
	}
	b.starts = append(b.starts, uint32(len(b.data)))
	data := binary.AppendVarint(b.data, offset-b.firstOffset)
	data = binary.AppendVarint(data, timestamp-b.firstTimestamp)
	data = append(data, body...)
	b.data = data
}
