package codec

import (
	"bytes"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// Decompressor reads one record batch after the other, each as a stream. It makes each codec's decoder on first use
// and keeps it. The zero value is ready for Open.
type Decompressor struct {
	io.Reader // the decoder in use
	cost      int

	source    bytes.Reader
	gzip      *gzip.Reader
	lz4       *lz4.Reader // for the frames that lz4Blocks does not take
	lz4Blocks lz4Blocks
	zstd      *zstd.Decoder
	snappy    snappyReader
}

// Open starts to read compressed, which must not change meanwhile.
func (d *Decompressor) Open(codec byte, compressed []byte) error {
	d.source.Reset(compressed)
	switch codec {
	case Gzip:
		return d.openGzip()
	case Snappy:
		return d.openSnappy(compressed)
	case LZ4:
		d.openLZ4(compressed)
		return nil
	case Zstd:
		return d.openZstd(compressed)
	}
	return fmt.Errorf("unknown compression codec %d", codec)
}

// Cost returns roughly the bytes of memory that the decoder in use holds.
func (d *Decompressor) Cost() int { return d.cost }

// Release lets go of the compressed bytes, and keeps the buffers for the next Open.
func (d *Decompressor) Release() {
	d.source.Reset(nil)
	d.snappy = snappyReader{block: d.snappy.block}
	d.lz4Blocks = lz4Blocks{block: d.lz4Blocks.block}
}

func (d *Decompressor) openGzip() error {
	if d.gzip == nil {
		d.gzip = new(gzip.Reader)
	}
	d.Reader = d.gzip
	d.cost = 64 << 10
	return d.gzip.Reset(&d.source)
}

func (d *Decompressor) openSnappy(compressed []byte) error {
	d.Reader = &d.snappy
	err := d.snappy.reset(compressed)
	d.cost = cap(d.snappy.block)
	return err
}

func (d *Decompressor) openLZ4(compressed []byte) {
	if blocks := &d.lz4Blocks; blocks.reset(compressed) {
		const maxGrowth = 255
		d.Reader = blocks
		d.cost = max(len(blocks.block), min(blocks.maxBlock, maxGrowth*len(compressed)))
		return
	}
	if d.lz4 == nil {
		d.lz4 = lz4.NewReader(nil)
	}
	d.lz4.Reset(&d.source)
	d.Reader = d.lz4
	d.cost = 0
	if len(compressed) > 5 {
		blockSize := 256 << (2 * (compressed[5] >> 4 & 7))
		d.cost = 2 * blockSize
	}
}
