package fetch

import (
	"bytes"
	"errors"
	"io"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

const (
	// windowBytes is how much is decompressed in one go. Producers keep their
	// batches under 1 MiB by default, so a decoder is rarely tied up between polls.
	windowBytes = 1<<20 + 64<<10
	// maxSpareCost is the most that an idle decoder may hold.
	maxSpareCost = 10 << 20
)

// workshop holds the buffers that all feeds of a Reader share while they are
// polled. It belongs to the polling goroutine.
type workshop struct {
	batchBytes int
	draft      kafka.Builder
	window     []byte              // reused for decompressed bytes
	spare      *codec.Decompressor // idle, or nil
}

func (w *workshop) inflate(compression byte, compressed []byte) (*codec.Decompressor, error) {
	f := w.spare
	w.spare = nil
	if f == nil {
		f = new(codec.Decompressor)
	}
	return f, f.Open(compression, compressed)
}

func (w *workshop) takeBack(f *codec.Decompressor) {
	if f.Cost() <= maxSpareCost {
		f.Release()
		w.spare = f
	}
}

// cursor is a position among the records of one entry. The zero value is at the
// end of an entry.
type cursor struct {
	plain    []byte              // records that are ready to parse; the last may be cut off
	stream   *codec.Decompressor // the bytes after plain; nil if there are none
	borrowed bool                // plain lies in the workshop's window
	owned    int                 // the size of plain's allocation, if it is the cursor's own

	left          int32 // records
	baseOffset    int64
	lastOffset    int64
	lastDelta     int64 // of the record before, or -1
	baseTimestamp int64
	appendTime    bool // every record has baseTimestamp
}

func compressed(e wire.Entry) bool {
	return e.Legacy() || e.Codec() != codec.None
}

func (c *cursor) open(w *workshop, e wire.Entry) (err error) {
	if e.Legacy() {
		return c.openLegacy(w, e)
	}
	*c = cursor{left: e.Count(), baseOffset: e.BaseOffset(), lastOffset: e.LastOffset(), lastDelta: -1, baseTimestamp: e.BaseTimestamp()}
	if e.Has(wire.LogAppendTimeFlag) {
		c.baseTimestamp = e.MaxTimestamp()
		c.appendTime = true
	}
	if !compressed(e) {
		c.plain = e.Records()
		return nil
	}
	c.stream, err = w.inflate(e.Codec(), e.Records())
	return err
}

// refill moves plain to the start of the window and decompresses more behind it.
func (c *cursor) refill(w *workshop) error {
	if w.window == nil {
		w.window = make([]byte, windowBytes)
	}
	filled := copy(w.window, c.plain)
	var err error
	for filled < len(w.window) && err == nil {
		var n int
		n, err = c.stream.Read(w.window[filled:])
		filled += n
	}
	c.plain = w.window[:filled]
	c.borrowed = true
	c.owned = 0
	if errors.Is(err, io.EOF) {
		w.takeBack(c.stream)
		c.stream = nil
		err = nil
	}
	return err
}

// read fills p with the next bytes, bypassing the window.
func (c *cursor) read(p []byte) error {
	n := copy(p, c.plain)
	c.plain = c.plain[n:]
	if n == len(p) {
		return nil
	}
	if c.stream == nil {
		return io.ErrUnexpectedEOF
	}
	_, err := io.ReadFull(c.stream, p[n:])
	return err
}

func (c *cursor) skip(w *workshop, n int64) error {
	for n > int64(len(c.plain)) {
		if c.stream == nil {
			return io.ErrUnexpectedEOF
		}
		n -= int64(len(c.plain))
		c.plain = nil
		if err := c.refill(w); err != nil {
			return err
		}
	}
	c.plain = c.plain[n:]
	return nil
}

// park frees the workshop's window for other feeds.
func (c *cursor) park() {
	if c.borrowed {
		c.plain = bytes.Clone(c.plain)
		c.borrowed = false
		c.owned = cap(c.plain)
	}
}

// cost is the memory that a parked cursor holds on top of its chunk.
func (c *cursor) cost() int {
	if c.stream == nil {
		return c.owned
	}
	return c.owned + c.stream.Cost()
}
