package codec

import (
	"bytes"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// Compressor compresses one record batch after the other, always with the same codec. The zero value is ready.
type Compressor struct {
	compressed bytes.Buffer
	stream     streamWriter // made on first use
}

type streamWriter interface {
	io.WriteCloser
	Reset(io.Writer)
}

// Compress returns bytes that are valid until the next call, or nil if it cannot compress.
func (c *Compressor) Compress(codec byte, plain []byte) []byte {
	c.compressed.Reset()
	switch codec {
	case None:
		return nil
	case Snappy:
		c.compressed.Grow(s2.MaxEncodedLen(len(plain)))
		return s2.EncodeSnappy(c.compressed.AvailableBuffer(), plain)
	}
	if c.stream == nil {
		stream, err := newStreamWriter(codec)
		if err != nil {
			return nil
		}
		c.stream = stream
	}
	c.stream.Reset(&c.compressed)
	if _, err := c.stream.Write(plain); err != nil {
		return nil
	}
	if err := c.stream.Close(); err != nil {
		return nil
	}
	return c.compressed.Bytes()
}

// newStreamWriter chooses small blocks and windows, which save memory here and in every consumer.
func newStreamWriter(codec byte) (streamWriter, error) {
	switch codec {
	case Gzip:
		return gzip.NewWriterLevel(nil, gzip.DefaultCompression)
	case Zstd:
		return zstd.NewWriter(nil,
			zstd.WithEncoderConcurrency(1),
			zstd.WithEncoderLevel(zstd.SpeedFastest),
			zstd.WithWindowSize(128<<10),
			zstd.WithLowerEncoderMem(true),
			zstd.WithEncoderCRC(false))
	}
	w := lz4.NewWriter(nil)
	return w, w.Apply(lz4.BlockSizeOption(lz4.Block64Kb), lz4.ChecksumOption(false))
}
