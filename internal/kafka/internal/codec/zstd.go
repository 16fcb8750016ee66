package codec

import (
	"bytes"
	"io"
	"math/bits"

	"github.com/klauspost/compress/zstd"
)

// maxZstdWindow is what the highest compression level asks for.
const maxZstdWindow = 128 << 20

func (d *Decompressor) openZstd(compressed []byte) (err error) {
	if d.zstd == nil {
		d.zstd, err = zstd.NewReader(nil,
			zstd.WithDecoderConcurrency(1),
			zstd.WithDecoderMaxWindow(maxZstdWindow),
			zstd.WithDecoderMaxMemory(maxZstdWindow))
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
	var source io.Reader = &d.source
	if !header.SingleSegment && window > 8<<20 {
		windowLog := bits.Len64(maxZstdContent(compressed[header.HeaderSize:]) - 1)
		if needed := uint64(1) << windowLog; needed < window {
			const windowAt = 5 // in the frame's header
			window = needed
			patched := bytes.Clone(compressed[:windowAt+1])
			patched[windowAt] = byte(windowLog-10) << 3
			d.source.Reset(compressed[len(patched):])
			source = io.MultiReader(bytes.NewReader(patched), &d.source)
		}
	}
	d.Reader = d.zstd
	d.cost = int(min(window, maxZstdWindow)) + 512<<10
	return d.zstd.Reset(source)
}

// maxZstdContent returns the most that the blocks of a frame can expand to.
func maxZstdContent(blocks []byte) uint64 {
	const (
		blockSize    = 128 << 10
		repeatedByte = 1 // a kind of block
	)
	for content := uint64(blockSize); len(blocks) >= 3; content += blockSize {
		head := int(blocks[0]) | int(blocks[1])<<8 | int(blocks[2])<<16
		last := head&1 != 0
		kind := head >> 1 & 3
		size := head >> 3
		if last {
			return content
		}
		if kind == repeatedByte {
			size = 1
		}
		blocks = blocks[min(3+size, len(blocks)):]
	}
	return maxZstdWindow
}
