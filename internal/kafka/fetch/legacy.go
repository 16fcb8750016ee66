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
func (c *cursor) openLegacy(w *workshop, e wire.Entry) error {
	parsed, _ := kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{},
		&kmsg.FetchResponseTopicPartition{RecordBatches: e}, legacyDecompressor{w}, nil)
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
		record = binary.AppendVarint(binary.AppendVarint(append(record[:0], 0), timestamp), r.Offset)
		record = wire.AppendBody(record, r.Key, r.Value, 0, nil)
		c.plain = wire.AppendBytes(c.plain, record)
	}
	c.owned = cap(c.plain)
	return nil
}

type legacyDecompressor struct{ workshop *workshop }

// Decompress implements kgo.Decompressor.
func (d legacyDecompressor) Decompress(compressed []byte, codec kgo.CompressionCodecType) ([]byte, error) {
	stream, err := d.workshop.inflate(byte(codec), compressed)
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
	d.workshop.takeBack(stream)
	return plain, nil
}
