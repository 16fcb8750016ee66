package kafkatest

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/kafka"
)

// Codecs are franz-go's codecs, by the names that a pipeline file uses.
var Codecs = map[string]kgo.CompressionCodec{
	"none":   kgo.NoCompression(),
	"gzip":   kgo.GzipCompression(),
	"snappy": kgo.SnappyCompression(),
	"lz4":    kgo.Lz4Compression(),
	"zstd":   kgo.ZstdCompression(),
}

// Sample returns n distinct records with values of about size bytes, which
// compress to about half.
func Sample(partition int32, n, size int) []*kgo.Record {
	records := make([]*kgo.Record, n)
	for i := range records {
		value := fmt.Appendf(nil, "%d/%d:", partition, i)
		for len(value) < size {
			value = fmt.Appendf(value, "%x", rand.Uint32())
		}
		records[i] = &kgo.Record{Partition: partition, Value: value}
	}
	return records
}

// SameBytes is bytes.Equal, except that nil differs from empty.
func SameBytes(a, b []byte) bool { return bytes.Equal(a, b) && (a == nil) == (b == nil) }

// WantRecords ends the test unless the records that were read are those that franz-go wrote or read.
func WantRecords(t testing.TB, got []kafka.Record, want []*kgo.Record) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d records, want %d", len(got), len(want))
	}
	for i, w := range want {
		g := got[i]
		samePlace := g.Offset == w.Offset && g.Timestamp == w.Timestamp.UnixMilli()
		sameContent := SameBytes(g.Key, w.Key) && SameBytes(g.Value, w.Value) && sameHeaders(g.Headers, w.Headers)
		if !samePlace || !sameContent || g.Omitted != 0 {
			t.Fatalf("record %d: got %d at %d, %.40q: %.40q; want %d at %d, %.40q: %.40q",
				i, g.Offset, g.Timestamp, g.Key, g.Value, w.Offset, w.Timestamp.UnixMilli(), w.Key, w.Value)
		}
	}
}

func sameHeaders(headers kafka.Headers, want []kgo.RecordHeader) bool {
	var got []kgo.RecordHeader
	for key, value := range headers.All() {
		got = append(got, kgo.RecordHeader{Key: string(key), Value: value})
	}
	same := func(a, b kgo.RecordHeader) bool { return a.Key == b.Key && SameBytes(a.Value, b.Value) }
	return slices.EqualFunc(got, want, same)
}
