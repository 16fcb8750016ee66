package kafka

import (
	"bytes"
	"fmt"
	"io"
	"math/bits"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

const (
	codecNone = iota
	codecGzip
	codecSnappy
	codecLZ4
	codecZstd
)

// maxZstdWindow is what the highest compression level asks for.
const maxZstdWindow = 128 << 20

// inflater decompresses one entry at a time as a stream. It makes each codec's
// decoder on first use and keeps it. None of them starts a goroutine.
type inflater struct {
	io.Reader     // the decoder in use
	cost      int // roughly the memory that it holds

	source bytes.Reader
	gzip   *gzip.Reader
	lz4    *lz4.Reader // for the frames that blocks does not take
	blocks lz4Blocks
	zstd   *zstd.Decoder
	snappy snappyReader
}

func (f *inflater) open(codec byte, compressed []byte) (err error) {
	f.source.Reset(compressed)
	switch codec {
	case codecGzip:
		if f.gzip == nil {
			f.gzip = new(gzip.Reader)
		}
		f.Reader = f.gzip
		f.cost = 64 << 10
		return f.gzip.Reset(&f.source)

	case codecSnappy:
		f.Reader = &f.snappy
		err = f.snappy.reset(compressed)
		f.cost = cap(f.snappy.block)
		return err

	case codecLZ4:
		if f.blocks.reset(compressed) {
			const mostGrowth = 255
			f.Reader = &f.blocks
			f.cost = max(len(f.blocks.block), min(f.blocks.most, mostGrowth*len(compressed)))
			return nil
		}
		if f.lz4 == nil {
			f.lz4 = lz4.NewReader(nil)
		}
		f.lz4.Reset(&f.source)
		f.Reader = f.lz4
		f.cost = 0
		if len(compressed) > 5 {
			blockSize := 256 << (2 * (compressed[5] >> 4 & 7))
			f.cost = 2 * blockSize
		}
		return nil

	case codecZstd:
		if f.zstd == nil {
			f.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1),
				zstd.WithDecoderMaxWindow(maxZstdWindow), zstd.WithDecoderMaxMemory(maxZstdWindow))
			if err != nil {
				return err
			}
		}
		var header zstd.Header
		if err := header.Decode(compressed); err != nil {
			return err
		}
		window := header.WindowSize
		if header.SingleSegment {
			window = header.FrameContentSize
		}
		// High levels declare windows of up to 128 MiB, which the decoder would allocate. But a frame cannot
		// refer further back than it is long, so its header is given a window of that size.
		var source io.Reader = &f.source
		if !header.SingleSegment && window > 8<<20 {
			const windowByte = 5
			if log := bits.Len64(zstdMost(compressed[header.HeaderSize:]) - 1); uint64(1)<<log < window {
				window = 1 << log
				f.source.Reset(compressed[windowByte+1:])
				source = io.MultiReader(bytes.NewReader(append(compressed[:windowByte:windowByte], byte(log-10)<<3)), &f.source)
			}
		}
		f.Reader = f.zstd
		f.cost = int(min(window, maxZstdWindow)) + 512<<10
		return f.zstd.Reset(source)
	}
	return fmt.Errorf("unknown compression codec %d", codec)
}

// zstdMost returns the most that the blocks of a frame can expand to.
func zstdMost(blocks []byte) uint64 {
	const blockSize, repeatedByte = 128 << 10, 1
	for most := uint64(blockSize); len(blocks) >= 3; most += blockSize {
		head := int(blocks[0]) | int(blocks[1])<<8 | int(blocks[2])<<16
		last := head&1 != 0
		kind := head >> 1 & 3
		size := head >> 3
		if last {
			return most
		}
		if kind == repeatedByte {
			size = 1
		}
		blocks = blocks[min(3+size, len(blocks)):]
	}
	return maxZstdWindow
}

// forget lets go of the compressed bytes.
func (f *inflater) forget() {
	f.source.Reset(nil)
	f.snappy = snappyReader{block: f.snappy.block}
	f.blocks = lz4Blocks{block: f.blocks.block}
}
