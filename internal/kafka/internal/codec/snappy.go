package codec

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/s2"
)

// snappyReader reads a bare snappy block, or the blocks of Java's xerial framing.
//
// The library decodes a block only whole, and a bare block is a producer's whole batch, which may grow 22-fold.
// So a large block is decoded here in steps, keeping no more than its copies reach back to.
type snappyReader struct {
	framed []byte // the blocks to come, each after its length
	block  []byte // decoded
	unread []byte // the end of block

	// Of a large block.
	elements []byte // those to come
	literal  []byte // what is left of the one before them
	reach    int    // the furthest that any copy refers back
}

const (
	xerialMagic      = "\x82SNAPPY\x00"
	xerialHeaderSize = 16
	maxWholeSnappy   = 2 << 20 // bytes, decoded
	maxSnappyCopy    = 64
)

var errSnappy = errors.New("snappy: a block is malformed")

func (s *snappyReader) reset(compressed []byte) error {
	*s = snappyReader{block: s.block}
	if len(compressed) >= xerialHeaderSize && string(compressed[:len(xerialMagic)]) == xerialMagic {
		s.framed = compressed[xerialHeaderSize:]
		return nil
	}
	return s.open(compressed)
}

func (s *snappyReader) open(block []byte) (err error) {
	size, n := binary.Uvarint(block)
	if n <= 0 {
		return errSnappy
	}
	if size <= maxWholeSnappy {
		s.block = slices.Grow(s.block[:0], int(size))
		s.unread, err = s2.Decode(s.block[:size], block)
		return err
	}
	var total uint64
	s.reach = 0
	for rest := block[n:]; len(rest) > 0; {
		length, back, end := snappyElement(rest)
		if end == 0 || uint64(back) > total {
			return errSnappy
		}
		total += uint64(length)
		s.reach = max(s.reach, back)
		rest = rest[end:]
	}
	if total != size {
		return errSnappy
	}
	s.elements = block[n:]
	s.block = slices.Grow(s.block[:0], s.reach+max(s.reach/4, 256<<10))
	return nil
}

// snappyElement parses the first element: a copy of length bytes from so far back, or, if back is 0, a literal
// that is its last length bytes. Its end is 0 if it is malformed.
func snappyElement(b []byte) (length, back, end int) {
	const literal, shortCopy = 0, 1
	kind := b[0] & 3
	n := int(b[0] >> 2)
	extra := [...]int{max(0, n-59), 1, 2, 4}[kind]
	if extra >= len(b) {
		return 0, 0, 0
	}
	var field [4]byte
	copy(field[:], b[1:1+extra])
	number := int(binary.LittleEndian.Uint32(field[:]))
	switch kind {
	case literal:
		if extra > 0 {
			n = number
		}
		if n < 0 || n >= len(b)-1-extra {
			return 0, 0, 0
		}
		return n + 1, 0, 1 + extra + n + 1
	case shortCopy:
		number |= n >> 3 << 8 // the tag holds the distance's high bits, above the length
		n = n&7 + 3
	}
	if number <= 0 {
		return 0, 0, 0
	}
	return n + 1, number, 1 + extra
}

// step decodes more of a large block, whose elements open has checked.
func (s *snappyReader) step() {
	kept := copy(s.block, s.block[max(0, len(s.block)-s.reach):])
	out := s.block[:kept]
	for cap(out)-len(out) >= maxSnappyCopy && len(s.literal)+len(s.elements) > 0 {
		if n := min(len(s.literal), cap(out)-len(out)); n > 0 {
			out = append(out, s.literal[:n]...)
			s.literal = s.literal[n:]
			continue
		}
		length, back, end := snappyElement(s.elements)
		if back == 0 {
			s.literal = s.elements[end-length : end]
		} else {
			from := len(out) - back
			to := len(out) + length
			for len(out) < to { // a copy may overlap itself
				out = append(out, out[from:min(len(out), from+to-len(out))]...)
			}
		}
		s.elements = s.elements[end:]
	}
	s.block = out
	s.unread = out[kept:]
}

func (s *snappyReader) Read(p []byte) (int, error) {
	for len(s.unread) == 0 {
		switch {
		case len(s.literal)+len(s.elements) > 0:
			s.step()
		case len(s.framed) == 0:
			return 0, io.EOF
		case len(s.framed) < 4 || uint64(binary.BigEndian.Uint32(s.framed)) > uint64(len(s.framed)-4):
			return 0, errSnappy
		default:
			end := 4 + int(binary.BigEndian.Uint32(s.framed))
			if err := s.open(s.framed[4:end]); err != nil {
				return 0, err
			}
			s.framed = s.framed[end:]
		}
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}
