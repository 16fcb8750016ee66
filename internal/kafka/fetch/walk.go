package fetch

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

const (
	// maxRecordBytes is the size above which a record is omitted.
	maxRecordBytes = 24 << 20
	// largeRecordBytes is the size above which a record bypasses the shared
	// buffers and gets a Batch of its own.
	largeRecordBytes = 512 << 10
	// maxHeadBytes bounds what precedes a record's body.
	maxHeadBytes = 1 + 3*binary.MaxVarintLen64
)

var errBadRecord = errors.New("a record is malformed")

// walker turns the chunks of one feed into batches. It belongs to the polling
// goroutine.
//
// It reads record batches itself. franz-go's kgo.ProcessFetchPartition does the
// same job, and the tests hold the two against each other, but it decompresses a
// whole reply at once and allocates about 170 bytes a record on top of that. In
// BenchmarkWalk the two are about as fast on large batches, though only the walker
// copies the records out; on batches of one record the walker is twice as fast.
type walker struct {
	position int64   // the offset to go on from
	chunks   []chunk // the first has lost the entries that were opened
	cursor   cursor
	freed    int // the cost of the chunks finished since the caller last reset this
}

// walk returns the next records, or nil if it could not advance. It starts on a
// compressed entry only if mayInflate. With an error it returns the records
// before the fault, and must then be reset.
func (k *walker) walk(w *workshop, mayInflate bool) (*kafka.Batch, error) {
	from := k.position
	w.draft.Reset()
	b, err := k.fill(w, mayInflate)
	if err != nil {
		err = fmt.Errorf("%w at offset %d: %w", errCorrupt, k.position, err)
	}
	k.cursor.park()
	if k.position == from {
		return nil, err
	}
	if b == nil {
		b = w.draft.Build()
	}
	b.Next = k.position
	return b, err
}

// fill adds records to the draft, or returns a Batch of one large record.
func (k *walker) fill(w *workshop, mayInflate bool) (large *kafka.Batch, err error) {
	c := &k.cursor
	for len(k.chunks) > 0 && err == nil {
		first := &k.chunks[0]
		switch {
		case c.left > 0:
			large, err = k.records(w)
			if c.left > 0 {
				return large, err
			}
		case len(c.plain) > 0:
			err = errors.New("there are more records than the header says")
		case c.stream != nil:
			err = c.refill(w) // to see the stream's end
		case len(first.entries) == 0:
			k.position = max(k.position, first.next)
			k.freed += first.cost
			*c, *first = cursor{}, chunk{}
			k.chunks = k.chunks[1:]
		default:
			*c = cursor{}
			e := wire.Entry(first.entries[:wire.EntrySize(first.entries)])
			if large != nil || compressed(e) && !mayInflate {
				return large, nil
			}
			first.entries = first.entries[len(e):]
			err = c.open(w, e)
		}
	}
	return large, err
}

// records works through the cursor's entry until it ends or the draft is full.
func (k *walker) records(w *workshop) (*kafka.Batch, error) {
	c := &k.cursor
	b := &w.draft
	for c.left > 0 {
		size, n := wire.Varint(c.plain)
		if c.stream != nil && int64(len(c.plain)) < maxHeadBytes+max(0, min(size, largeRecordBytes)) {
			if err := c.refill(w); err != nil {
				return nil, err
			}
			continue
		}
		timestamp, delta, head := wire.ParseHead(c.plain[n:])
		if n == 0 || head == 0 || size < int64(head) || delta <= c.lastDelta || delta > c.lastOffset-c.baseOffset {
			return nil, errBadRecord
		}
		offset := c.baseOffset + delta
		if c.appendTime {
			timestamp = 0
		}
		timestamp += c.baseTimestamp

		wanted := offset >= k.position
		if wanted && b.Len() > 0 && (size > largeRecordBytes || b.Size()+int(size) > w.batchBytes) {
			return nil, nil
		}
		record := c.plain
		c.plain = c.plain[n+head:]
		c.lastDelta = delta
		c.left--
		bodySize := size - int64(head)

		switch {
		case !wanted:
			if err := c.skip(w, bodySize); err != nil {
				return nil, err
			}
		case size > largeRecordBytes:
			return k.large(w, offset, timestamp, bodySize, record[n+head-kafka.Headroom:])
		case bodySize > int64(len(c.plain)):
			return nil, io.ErrUnexpectedEOF
		case !wire.ValidBody(c.plain[:bodySize]):
			return nil, errBadRecord
		default:
			b.Add(offset, timestamp, c.plain[:bodySize])
			c.plain = c.plain[bodySize:]
			k.position = offset + 1
		}
	}
	return nil, nil
}

// fillsChunk reports whether so many bytes are nearly all of an oversized chunk, in which the cursor reads directly.
func (k *walker) fillsChunk(size int) bool {
	c := &k.cursor
	cost := k.chunks[0].cost
	return cost > maxRequestBytes && size > cost-cost/8 && c.stream == nil && !c.borrowed && c.owned == 0
}

// large makes a Batch of the record whose body comes next, with one copy at most. inPlace starts kafka.Headroom
// bytes before that body.
func (k *walker) large(w *workshop, offset, timestamp, size int64, inPlace []byte) (*kafka.Batch, error) {
	if size > maxRecordBytes {
		if err := k.cursor.skip(w, size); err != nil {
			return nil, err
		}
		k.position = offset + 1
		omitted := kafka.Record{Offset: offset, Timestamp: timestamp, Omitted: size}
		return kafka.NewBatch(kafka.Partition{}, []kafka.Record{omitted}), nil
	}
	var buffer []byte
	if k.fillsChunk(int(size)) && size <= int64(len(k.cursor.plain)) {
		buffer = inPlace[:kafka.Headroom+size]
	} else {
		buffer = make([]byte, kafka.Headroom+size)
	}
	body := buffer[kafka.Headroom:]
	if err := k.cursor.read(body); err != nil {
		return nil, err
	}
	if !wire.ValidBody(body) {
		return nil, errBadRecord
	}
	k.position = offset + 1
	return kafka.WrapRecord(offset, timestamp, buffer), nil
}
