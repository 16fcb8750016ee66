package produce

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

const (
	// IDHeader is the name of the header that has a message's ID.
	IDHeader = "enrichd-id"

	// recordOverhead is the most that a record takes beyond its Size:
	// four lengths, its offset, four single bytes and the header's name.
	recordOverhead = 4*4 + 3 + 4 + len(IDHeader)
)

// encoder encodes record batches, always with the same codec. It starts no goroutine.
type encoder struct {
	plain      []byte
	compressor codec.Compressor
}

// encode appends a record batch of the chosen messages, whose records take at most size bytes.
func (e *encoder) encode(dst []byte, compression byte, messages []Message, chosen []int32, size int, s stamp) []byte {
	records := slices.Grow(e.plain[:0], size)
	for offset, i := range chosen {
		records = appendMessage(records, &messages[i], offset)
	}
	e.plain = records
	// What does not shrink goes as it is, so compression never makes a message too large.
	if compressed := e.compressor.Compress(compression, records); compressed != nil && len(compressed) < len(records) {
		records = compressed
	} else {
		compression = codec.None
	}

	if s.identity == anonymous {
		s.sequence = -1
	}
	start := len(dst)
	batch := kmsg.RecordBatch{
		Length:               int32(wire.RecordsAt - wire.LengthEnd + len(records)),
		PartitionLeaderEpoch: -1,
		Magic:                2,
		Attributes:           int16(compression),
		LastOffsetDelta:      int32(len(chosen) - 1),
		FirstTimestamp:       s.millis,
		MaxTimestamp:         s.millis,
		ProducerID:           s.identity.id,
		ProducerEpoch:        s.identity.epoch,
		FirstSequence:        s.sequence,
		NumRecords:           int32(len(chosen)),
		Records:              records,
	}
	dst = batch.AppendTo(dst)
	wire.Entry(dst[start:]).SetChecksum()

	if size > 2*fullBatchBytes {
		*e = encoder{} // do not keep the buffers of one huge message
	}
	return dst
}

func appendMessage(b []byte, m *Message, offset int) []byte {
	const fixedBytes = 3 + len(IDHeader) // attributes, timestamp, and the header's name with its length
	headers := 1 + countHeaders(m.Headers)
	lengthBytes := varintLen(len(m.Key)) + varintLen(len(m.Value)) + varintLen(len(m.ID))
	length := fixedBytes + varintLen(offset) + varintLen(headers) + lengthBytes + m.Size()
	b = binary.AppendVarint(b, int64(length))
	b = append(b, 0, 0) // no attributes, and the batch's timestamp
	b = binary.AppendVarint(b, int64(offset))
	b = wire.AppendBytes(wire.AppendBytes(b, m.Key), m.Value)
	b = binary.AppendVarint(b, int64(headers))
	b = append(binary.AppendVarint(b, int64(len(IDHeader))), IDHeader...)
	return append(wire.AppendBytes(b, m.ID), m.Headers...)
}

// AppendHeader adds a header to those of a Message.
func AppendHeader(headers []byte, name string, value []byte) []byte {
	headers = append(binary.AppendVarint(headers, int64(len(name))), name...)
	return append(binary.AppendVarint(headers, int64(len(value))), value...)
}

func countHeaders(headers []byte) int {
	fields := 0
	for ; len(headers) > 0; fields++ {
		length, n := binary.Varint(headers)
		headers = headers[n+int(length):]
	}
	return fields / 2 // a name and a value
}

// varintLen returns the bytes that a number takes as a varint. n is not negative.
func varintLen(n int) int { return bits.Len(uint(n))/7 + 1 }
