package fetch

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/klauspost/compress/snappy/xerial"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// This file builds logs by hand, for what no producer at hand writes.

type reply = kmsg.FetchResponseTopicPartition

const testEpoch = 1_700_000_000_000

type packer struct {
	codec int16
	pack  func([]byte) []byte
}

var packers = map[string]packer{
	"none":   {codec.None, bytes.Clone},
	"gzip":   {codec.Gzip, packWith("gzip")},
	"snappy": {codec.Snappy, packWith("snappy")},
	"xerial": {codec.Snappy, func(b []byte) []byte { return xerial.Encode(nil, b) }},
	"lz4":    {codec.LZ4, packWith("lz4")},
	"zstd":   {codec.Zstd, packWith("zstd")},
}

func packWith(codec string) func([]byte) []byte {
	compressor, err := kgo.DefaultCompressor(kafkatest.Codecs[codec])
	if err != nil {
		panic(err)
	}
	return func(plain []byte) []byte {
		packed, _ := compressor.Compress(new(bytes.Buffer), plain)
		return packed
	}
}

func encodeRecord(delta int, r *kgo.Record) []byte {
	record := kmsg.Record{TimestampDelta64: int64(delta%7 - 3), OffsetDelta: int32(delta), Key: r.Key, Value: r.Value}
	for _, h := range r.Headers {
		record.Headers = append(record.Headers, kmsg.Header{Key: h.Key, Value: h.Value})
	}
	return wire.AppendBytes(nil, record.AppendTo(nil)[1:]) // without the zero length
}

// recordBatch encodes records at consecutive offsets. A nil one leaves a gap.
func recordBatch(header kmsg.RecordBatch, p packer, records []*kgo.Record) []byte {
	var plain []byte
	for delta, r := range records {
		if r != nil {
			plain = append(plain, encodeRecord(delta, r)...)
			header.NumRecords++
		}
	}
	header.LastOffsetDelta = int32(len(records) - 1)
	if header.NumRecords > 0 {
		header.Attributes |= p.codec
		header.Records = p.pack(plain)
	}
	return seal(header)
}

func seal(b kmsg.RecordBatch) []byte {
	b.Magic = 2
	b.FirstTimestamp = testEpoch
	b.MaxTimestamp = testEpoch + 99
	b.Length = int32(wire.RecordsAt - wire.LengthEnd + len(b.Records))
	return checksum(b.AppendTo(nil))
}

func checksum(e wire.Entry) []byte {
	e.SetChecksum()
	return e
}

func marker(offset, producer int64, commit bool) []byte {
	key := []byte{0, 0, 0, 0}
	if commit {
		key[3] = 1
	}
	header := kmsg.RecordBatch{
		FirstOffset: offset,
		ProducerID:  producer,
		Attributes:  wire.TransactionalFlag | wire.ControlFlag,
	}
	return recordBatch(header, packers["none"], []*kgo.Record{{Key: key, Value: make([]byte, 6)}})
}

func legacyMessage(magic int8, offset int64, codec int16, value []byte) []byte {
	e := (&kmsg.MessageV0{Offset: offset, Attributes: int8(codec), Value: value}).AppendTo(nil)
	if magic == 1 {
		m := kmsg.MessageV1{Offset: offset, Magic: 1, Attributes: int8(codec), Timestamp: testEpoch, Value: value}
		e = m.AppendTo(nil)
	}
	binary.BigEndian.PutUint32(e[8:], uint32(len(e)-wire.LengthEnd))
	return checksum(e)
}

// load filters a copy of a reply into a walker.
func load(log reply, offset int64) (*walker, error) {
	log.RecordBatches = slices.Clone(log.RecordBatches)
	c, _, err := newChunk(&log, offset)
	return &walker{position: offset, chunks: []chunk{c}}, err
}

// walkAll returns a reply's records from offset on, and the offset after them.
func walkAll(t testing.TB, s *scratch, log reply, offset int64) (records []kafka.Record, end int64, err error) {
	k, chunkErr := load(log, offset)
	for {
		b, err := k.walk(s, true)
		if b != nil {
			records = appendRecords(records, b)
			outside := b.Len() > 0 && (b.Offset(0) < offset || b.Offset(b.Len()-1) >= b.Next)
			if b.Next <= offset || outside {
				t.Fatalf("a batch from %d to %d is out of order", offset, b.Next)
			}
			offset = b.Next
		}
		if err != nil {
			return records, offset, err
		}
		if b == nil {
			return records, offset, chunkErr
		}
	}
}

// oracle is franz-go's reading of a reply.
func oracle(log reply, offset int64) (kgo.FetchPartition, int64) {
	options := kgo.ProcessFetchPartitionOpts{Offset: offset, IsolationLevel: kgo.ReadCommitted()}
	return kgo.ProcessFetchPartition(options, &log, sharedDecompressor, nil)
}

var sharedDecompressor = kgo.DefaultDecompressor()
