package fetch

import (
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
)

const (
	// windowBytes is how much is decompressed in one go. Producers keep their
	// batches under 1 MiB by default, so a decoder is rarely tied up between polls.
	windowBytes = 1<<20 + 64<<10
	// maxSpareCost is the most that an idle decoder may hold.
	maxSpareCost = 10 << 20
)

// scratch holds the buffers that all feeds of a Reader share while they are
// polled. It belongs to the polling goroutine.
type scratch struct {
	batchBytes int
	builder    kafka.Builder
	window     []byte              // reused for decompressed bytes
	spare      *codec.Decompressor // idle, or nil
}

// decompress opens a stream, which the caller gives to recycle once it has been read to its end.
func (s *scratch) decompress(compression byte, compressed []byte) (*codec.Decompressor, error) {
	d := s.spare
	s.spare = nil
	if d == nil {
		d = new(codec.Decompressor)
	}
	return d, d.Open(compression, compressed)
}

func (s *scratch) recycle(d *codec.Decompressor) {
	if d.Cost() <= maxSpareCost {
		d.Release()
		s.spare = d
	}
}
