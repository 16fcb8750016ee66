package fetch

import (
	"encoding/binary"
	"fmt"
	"io"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// maxLegacyBytes bounds a compressed message of the old formats, which is
// decompressed whole.
const maxLegacyBytes = 32 << 20

// openLegacy has franz-go parse a message of the formats before Kafka 0.11, and
// encodes the result as the records of a record batch.
func (c *cursor) openLegacy(s *scratch, e wire.Entry) error {
	parsed, _ := kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{},
		&kmsg.FetchResponseTopicPartition{RecordBatches: e}, legacyDecompressor{s}, nil)
	if parsed.Err != nil {
		return parsed.Err
	}
	*c = cursor{left: int32(len(parsed.Records)), lastOffset: e.LastOffset(), lastDelta: -1}
	var record []byte
	for _, r := range parsed.Records {
		timestamp := int64(-1) // magic 0 has none
		if !r.Timestamp.IsZero() {
			timestamp = r.Timestamp.UnixMilli()
		}
		// The cursor's bases are 0, so the deltas are the values themselves.
		record = append(record[:0], 0) // no attributes
		record = binary.AppendVarint(record, timestamp)
		record = binary.AppendVarint(record, r.Offset)
		record = wire.AppendBody(record, r.Key, r.Value, 0, nil)
		c.plain = wire.AppendBytes(c.plain, record)
	}
	c.owned = cap(c.plain)
	return nil
}

type legacyDecompressor struct{ scratch *scratch }

// Decompress implements kgo.Decompressor.
func (d legacyDecompressor) Decompress(compressed []byte, compression kgo.CompressionCodecType) ([]byte, error) {
	stream, err := d.scratch.decompress(byte(compression), compressed)
	if err != nil {
		return nil, err
	}
	plain, err := io.ReadAll(io.LimitReader(stream, maxLegacyBytes+1))
	if err != nil {
		return nil, err
	}
	if len(plain) > maxLegacyBytes {
		return nil, fmt.Errorf("a message in an old format expands to over %d bytes", maxLegacyBytes)
	}
	d.scratch.recycle(stream)
	return plain, nil
}
