package fetch

import (
	"bytes"
	"errors"
	"io"

	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// cursor is a position among the records of one entry. The zero value is at the
// end of an entry.
type cursor struct {
	plain    []byte              // records that are ready to parse; the last may be cut off
	stream   *codec.Decompressor // the bytes after plain; nil if there are none
	borrowed bool                // plain lies in the shared window
	owned    int                 // the size of plain's allocation, if it is the cursor's own

	left          int32 // records
	baseOffset    int64
	lastOffset    int64
	lastDelta     int64 // of the record before, or -1
	baseTimestamp int64
	appendTime    bool // every record has baseTimestamp
}

// compressed reports whether reading e takes memory of its own. A legacy message always does, since it is converted.
func compressed(e wire.Entry) bool {
	return e.Legacy() || e.Codec() != codec.None
}

func (c *cursor) open(s *scratch, e wire.Entry) (err error) {
	if e.Legacy() {
		return c.openLegacy(s, e)
	}
	*c = cursor{
		left:          e.Count(),
		baseOffset:    e.BaseOffset(),
		lastOffset:    e.LastOffset(),
		lastDelta:     -1,
		baseTimestamp: e.BaseTimestamp(),
	}
	if e.Has(wire.LogAppendTimeFlag) {
		c.baseTimestamp = e.MaxTimestamp()
		c.appendTime = true
	}
	if !compressed(e) {
		c.plain = e.Records()
		return nil
	}
	c.stream, err = s.decompress(e.Codec(), e.Records())
	return err
}

// refill moves plain to the start of the window and decompresses more behind it.
func (c *cursor) refill(s *scratch) error {
	if s.window == nil {
		s.window = make([]byte, windowBytes)
	}
	filled := copy(s.window, c.plain)
	var err error
	for filled < len(s.window) && err == nil {
		var n int
		n, err = c.stream.Read(s.window[filled:])
		filled += n
	}
	c.plain = s.window[:filled]
	c.borrowed = true
	c.owned = 0
	if errors.Is(err, io.EOF) {
		s.recycle(c.stream)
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

func (c *cursor) skip(s *scratch, n int64) error {
	for n > int64(len(c.plain)) {
		if c.stream == nil {
			return io.ErrUnexpectedEOF
		}
		n -= int64(len(c.plain))
		c.plain = nil
		if err := c.refill(s); err != nil {
			return err
		}
	}
	c.plain = c.plain[n:]
	return nil
}

// park copies what is left in the shared window, so that other feeds can use it.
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
