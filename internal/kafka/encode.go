package kafka

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io"
	"math/bits"
	"slices"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	idHeader = "enrichd-id"

	// recordOverhead is the most that a record takes beyond its key, value and ID:
	// four lengths, its offset, four single bytes and the header's name.
	recordOverhead = 4*4 + 3 + 4 + len(idHeader)
)

func codecNamed(name string) byte {
	return map[string]byte{"gzip": codecGzip, "snappy": codecSnappy, "lz4": codecLZ4, "zstd": codecZstd}[name]
}

// encoder encodes record batches, always with the same codec. It starts no goroutine.
type encoder struct {
	plain      []byte
	compressed bytes.Buffer
	stream     compressor // made on first use
}

type compressor interface {
	io.WriteCloser
	Reset(io.Writer)
}

// encode appends a record batch of the chosen messages, whose records take at most size bytes.
func (p *encoder) encode(dst []byte, codec byte, messages []Message, chosen []int32, size int) []byte {
	records := slices.Grow(p.plain[:0], size)
	for offset, i := range chosen {
		records = appendMessage(records, &messages[i], offset)
	}
	p.plain = records
	// What does not shrink goes as it is, so compression never makes a message too large.
	if compressed := p.compress(codec, records); compressed != nil && len(compressed) < len(records) {
		records = compressed
	} else {
		codec = codecNone
	}

	now := time.Now().UnixMilli()
	start := len(dst)
	dst = (&kmsg.RecordBatch{
		Length: int32(recordsAt - lengthEnd + len(records)), PartitionLeaderEpoch: -1, Magic: 2,
		Attributes: int16(codec), FirstTimestamp: now, MaxTimestamp: now,
		ProducerID: -1, ProducerEpoch: -1, FirstSequence: -1,
		LastOffsetDelta: int32(len(chosen) - 1), NumRecords: int32(len(chosen)), Records: records,
	}).AppendTo(dst)
	batch := dst[start:]
	binary.BigEndian.PutUint32(batch[crcAt:], crc32.Checksum(batch[crcFrom:], castagnoli))

	if size > 2*fullBatchBytes {
		*p = encoder{} // do not keep the buffers of one huge message
	}
	return dst
}

func appendMessage(b []byte, m *Message, offset int) []byte {
	length := 4 + len(idHeader) + m.size() + varintLen(offset) + varintLen(len(m.Key)) + varintLen(len(m.Value)) + varintLen(len(m.ID))
	b = binary.AppendVarint(b, int64(length))
	b = append(b, 0, 0) // no attributes, and the batch's timestamp
	b = binary.AppendVarint(b, int64(offset))
	b = appendBytes(appendBytes(b, m.Key), m.Value)
	b = binary.AppendVarint(b, 1) // headers
	b = append(binary.AppendVarint(b, int64(len(idHeader))), idHeader...)
	return appendBytes(b, m.ID)
}

// varintLen returns the bytes that n takes, which is not negative.
func varintLen(n int) int { return bits.Len(uint(n))/7 + 1 }

// compress returns bytes that are valid until the next call, or nil if it cannot.
func (p *encoder) compress(codec byte, plain []byte) []byte {
	p.compressed.Reset()
	switch codec {
	case codecNone:
		return nil
	case codecSnappy:
		p.compressed.Grow(s2.MaxEncodedLen(len(plain)))
		return s2.EncodeSnappy(p.compressed.AvailableBuffer(), plain)
	}
	if p.stream == nil {
		stream, err := newCompressor(codec)
		if err != nil {
			return nil
		}
		p.stream = stream
	}
	p.stream.Reset(&p.compressed)
	if _, err := p.stream.Write(plain); err != nil || p.stream.Close() != nil {
		return nil
	}
	return p.compressed.Bytes()
}

// newCompressor chooses small blocks and windows, which keep both ends small.
func newCompressor(codec byte) (compressor, error) {
	switch codec {
	case codecGzip:
		return gzip.NewWriterLevel(nil, gzip.DefaultCompression)
	case codecZstd:
		return zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest),
			zstd.WithWindowSize(128<<10), zstd.WithLowerEncoderMem(true), zstd.WithEncoderCRC(false))
	}
	w := lz4.NewWriter(nil)
	return w, w.Apply(lz4.BlockSizeOption(lz4.Block64Kb), lz4.ChecksumOption(false))
}
