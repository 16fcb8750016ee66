package codec

import (
	"encoding/binary"
	"io"

	"github.com/pierrec/lz4/v4"
)

// lz4Blocks reads an LZ4 frame of independent blocks, as all common producers write it. The library's reader takes
// two buffers of the declared block size for each frame, which is 4 MiB from Go producers however little they send.
// This one has a buffer as large as the blocks are. It skips the frame's checksums, since the entry's has been checked.
type lz4Blocks struct {
	rest          []byte // the blocks to come
	maxBlock      int    // the declared block size
	checksumBytes int    // after each block
	block         []byte // decoded
	unread        []byte
}

// reset reports whether compressed is one whole frame of that kind.
func (z *lz4Blocks) reset(compressed []byte) bool {
	const (
		magic                               = "\x04\x22\x4D\x18"
		plain                               = 0x60 // version 1, independent blocks
		blockSums, contentSize, contentSums = 0x10, 0x08, 0x04
	)
	if len(compressed) < 7 || string(compressed[:4]) != magic {
		return false
	}
	flags := compressed[4]
	size := compressed[5] >> 4
	if flags&^(blockSums|contentSize|contentSums) != plain || size < 4 || size > 7 {
		return false
	}
	head := 7 + int(flags&contentSize) // the flag's value is the field's size, as with contentSums
	z.maxBlock = 256 << (2 * size)
	z.checksumBytes = int(flags&blockSums) / 4
	z.unread = nil
	for at := head; at+4 <= len(compressed); {
		word := binary.LittleEndian.Uint32(compressed[at:])
		if word == 0 {
			z.rest = compressed[head:at]
			return at+4+int(flags&contentSums) == len(compressed)
		}
		if word&^lz4Stored > uint32(z.maxBlock) {
			break
		}
		at += 4 + int(word&^lz4Stored) + z.checksumBytes
	}
	return false
}

const lz4Stored = 1 << 31 // in a block's size: it is not compressed

func (z *lz4Blocks) Read(p []byte) (int, error) {
	for len(z.unread) == 0 {
		if len(z.rest) == 0 {
			return 0, io.EOF
		}
		word := binary.LittleEndian.Uint32(z.rest)
		block := z.rest[4:][:word&^lz4Stored]
		z.rest = z.rest[4+len(block)+z.checksumBytes:]
		if word&lz4Stored != 0 {
			z.unread = block
			continue
		}
		if n, err := lz4.UncompressBlock(block, p); err == nil && n > 0 { // usually it fits
			return n, nil
		}
		if err := z.decode(block); err != nil {
			return 0, err
		}
	}
	n := copy(p, z.unread)
	z.unread = z.unread[n:]
	return n, nil
}

// decode tries larger buffers in turn, since a block does not say how long it is.
func (z *lz4Blocks) decode(block []byte) error {
	for size := max(len(z.block), 64<<10); ; size *= 2 {
		if size > len(z.block) {
			z.block = make([]byte, size)
		}
		n, err := lz4.UncompressBlock(block, z.block)
		if err == nil || size >= z.maxBlock {
			z.unread = z.block[:n]
			return err
		}
	}
}
