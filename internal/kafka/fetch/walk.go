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
	chunks   []chunk // entries are cut off the first as they are opened
	cursor   cursor
	freed    int // the cost of the chunks finished since the caller last reset this
}

// walk returns the next records, or nil if it could not advance. It starts on a
// compressed entry only if mayDecompress. With an error it returns the records
// before the corrupt one, and must then be reset.
func (w *walker) walk(s *scratch, mayDecompress bool) (*kafka.Batch, error) {
	from := w.position
	s.builder.Reset()
	b, err := w.fill(s, mayDecompress)
	if err != nil {
		err = fmt.Errorf("%w at offset %d: %w", errCorrupt, w.position, err)
	}
	w.cursor.park()
	if w.position == from {
		return nil, err
	}
	if b == nil {
		b = s.builder.Build()
	}
	b.Next = w.position
	return b, err
}

// fill adds records to the builder, or returns a Batch of one large record.
func (w *walker) fill(s *scratch, mayDecompress bool) (large *kafka.Batch, err error) {
	c := &w.cursor
	for len(w.chunks) > 0 && err == nil {
		first := &w.chunks[0]
		switch {
		case c.left > 0:
			large, err = w.readRecords(s)
			if c.left > 0 {
				return large, err
			}
		case len(c.plain) > 0:
			err = errors.New("there are more records than the header says")
		case c.stream != nil:
			err = c.refill(s) // to see the stream's end
		case len(first.entries) == 0:
			w.position = max(w.position, first.next)
			w.freed += first.cost
			*c = cursor{}
			*first = chunk{} // or the array of chunks would keep its bytes alive
			w.chunks = w.chunks[1:]
		default:
			*c = cursor{}
			e := wire.Entry(first.entries[:wire.EntrySize(first.entries)])
			if large != nil || compressed(e) && !mayDecompress {
				return large, nil
			}
			first.entries = first.entries[len(e):]
			err = c.open(s, e)
		}
	}
	return large, err
}

// readRecords works through the cursor's entry until it ends or the builder is full.
func (w *walker) readRecords(s *scratch) (*kafka.Batch, error) {
	c := &w.cursor
	b := &s.builder
	for c.left > 0 {
		size, n := wire.Varint(c.plain)
		// Unless the record is large, all of it must be in the window.
		if c.stream != nil && int64(len(c.plain)) < maxHeadBytes+max(0, min(size, largeRecordBytes)) {
			if err := c.refill(s); err != nil {
				return nil, err
			}
			continue
		}
		timestamp, delta, head := wire.ParseHead(c.plain[n:])
		if n == 0 || head == 0 || size < int64(head) {
			return nil, errBadRecord
		}
		if delta <= c.lastDelta || delta > c.lastOffset-c.baseOffset { // out of order, or outside its entry
			return nil, errBadRecord
		}
		offset := c.baseOffset + delta
		if c.appendTime {
			timestamp = 0
		}
		timestamp += c.baseTimestamp

		wanted := offset >= w.position // a fetch returns the whole entry that its offset lies in
		if wanted && b.Len() > 0 {
			if size > largeRecordBytes || b.Size()+int(size) > s.batchBytes {
				return nil, nil // the record starts the next Batch
			}
		}
		record := c.plain
		c.plain = c.plain[n+head:]
		c.lastDelta = delta
		c.left--
		bodySize := size - int64(head)

		switch {
		case !wanted:
			if err := c.skip(s, bodySize); err != nil {
				return nil, err
			}
		case size > largeRecordBytes:
			return w.largeRecord(s, offset, timestamp, bodySize, record[n+head-kafka.Headroom:])
		case bodySize > int64(len(c.plain)):
			return nil, io.ErrUnexpectedEOF
		case !wire.ValidBody(c.plain[:bodySize]):
			return nil, errBadRecord
		default:
			b.Add(offset, timestamp, c.plain[:bodySize])
			c.plain = c.plain[bodySize:]
			w.position = offset + 1
		}
	}
	return nil, nil
}

// fillsChunk reports whether a record of some size is nearly all of an oversized chunk, and lies there uncompressed.
// Its Batch can then keep the chunk's bytes, where a copy would double them.
func (w *walker) fillsChunk(size int) bool {
	c := &w.cursor
	cost := w.chunks[0].cost
	inChunk := c.stream == nil && !c.borrowed && c.owned == 0
	return inChunk && cost > maxRequestBytes && size > cost-cost/8
}

// largeRecord makes a Batch of the record whose body comes next, with one copy at most. inPlace starts kafka.Headroom
// bytes before that body.
func (w *walker) largeRecord(s *scratch, offset, timestamp, size int64, inPlace []byte) (*kafka.Batch, error) {
	if size > maxRecordBytes {
		if err := w.cursor.skip(s, size); err != nil {
			return nil, err
		}
		w.position = offset + 1
		omitted := kafka.Record{Offset: offset, Timestamp: timestamp, Omitted: size}
		return kafka.NewBatch(kafka.Partition{}, []kafka.Record{omitted}), nil
	}
	var buffer []byte
	if w.fillsChunk(int(size)) && size <= int64(len(w.cursor.plain)) {
		buffer = inPlace[:kafka.Headroom+size]
	} else {
		buffer = make([]byte, kafka.Headroom+size)
	}
	body := buffer[kafka.Headroom:]
	if err := w.cursor.read(body); err != nil {
		return nil, err
	}
	if !wire.ValidBody(body) {
		return nil, errBadRecord
	}
	w.position = offset + 1
	return kafka.WrapRecord(offset, timestamp, buffer), nil
}
