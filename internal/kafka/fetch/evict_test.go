package fetch

import (
	"bytes"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

// buffered returns what a reader accounts for.
func buffered(r *Reader) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.fetched + r.parked
}

func holds(f *Feed) bool {
	f.reader.mu.Lock()
	defer f.reader.mu.Unlock()
	return f.held > 0
}

// fill gives each partition the same batch of n records.
func fill(w *kafkatest.World, partitions, n int, value []byte, codec string) string {
	topic := w.Topic(w.T, partitions, "max.message.bytes=50000000")
	var records []*kgo.Record
	for i := range partitions * n {
		records = append(records, &kgo.Record{Partition: int32(i / n), Value: value})
	}
	compression := kgo.ProducerBatchCompression(kafkatest.Codecs[codec])
	w.ProduceBatched(topic, records, compression, kgo.ProducerBatchMaxBytes(50_000_000))
	return topic
}

func TestAJoinOverManyPartitionsStaysBounded(t *testing.T) {
	const partitions, each = 40, 60
	value := kafkatest.Sample(0, 1, 16<<10)[0].Value
	for _, codec := range []string{"none", "zstd"} {
		w := kafkatest.Shared(t)
		feeds := openAll(w, Options{BufferBytes: 1 << 20, BatchBytes: 256 << 10}, fill(w, partitions, each, value, codec))
		r := feeds[0].reader
		for _, f := range feeds {
			f.Need()
		}
		var at [partitions]int64
		for at[partitions-1] < each {
			for p, f := range feeds {
				if at[p] == each {
					continue
				}
				f.Need()
				b, err := next(t, f)
				kafkatest.Must(t, err)
				for _, record := range appendRecords(nil, b) {
					if record.Offset != at[p] || !bytes.Equal(record.Value, value) {
						t.Fatalf("%s: partition %d gave offset %d, want %d", codec, p, record.Offset, at[p])
					}
					at[p]++
				}
				if held := buffered(r); held > 16<<20 {
					t.Fatalf("%s: %d bytes are buffered", codec, held)
				}
			}
		}
		for _, f := range feeds {
			f.Close()
		}
		kafkatest.Eventually(t, "all memory is returned", func() bool { return buffered(r) == 0 })
	}
}

func TestHighlyCompressedPartitionsTakeTurns(t *testing.T) {
	const partitions, each = 24, 256 // 4 MiB a batch
	w := kafkatest.Shared(t)
	topic := fill(w, partitions, each, make([]byte, 16<<10), "gzip")
	before := liveHeap()
	records := 0
	batches := 0
	roundRobin(t, openAll(w, roomy, topic), each, func(b *kafka.Batch) {
		records += b.Len()
		batches++
		if batches%50 == 0 {
			if grown := liveHeap() - before; grown > 16<<20 {
				t.Fatalf("the heap grew by %d bytes", grown)
			}
		}
	})
	if records != partitions*each {
		t.Errorf("got %d records, want %d", records, partitions*each)
	}
}

func TestNeedGetsPastABatchLargerThanTheOverdraft(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := fill(w, 2, 1, make([]byte, 12<<20), "none")
	r := newReader(w, tight)
	hog := r.Open(kafka.Partition{Topic: topic}, "", 0)
	kafkatest.Eventually(t, "the first feed holds the buffer", func() bool { return holds(hog) })

	f := r.Open(kafka.Partition{Topic: topic, Index: 1}, "", 0)
	kafkatest.Eventually(t, "the needed feed is fetched", func() bool {
		f.Need()
		return holds(f)
	})
	// An idle feed that is needed too must not keep that from being polled.
	idle := r.Open(kafka.Partition{Topic: w.Topic(t, 1)}, "", 0)
	kafkatest.Eventually(t, "the idle feed is fetched", func() bool {
		idle.Need()
		return endIsKnown(idle)
	})
	if b, err := f.Poll(); err != nil || b == nil || len(b.Record(0).Value) != 12<<20 {
		t.Fatalf("the needed feed gave %v", err)
	}
	if got := readTo(t, hog, 1); len(got) != 1 {
		t.Errorf("the evicted feed gave %d records", len(got))
	}
}
