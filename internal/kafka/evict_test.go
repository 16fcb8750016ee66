package kafka

import (
	"bytes"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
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
func (w *world) fill(partitions, n int, value []byte, codec string) string {
	topic := w.Topic(w.t, partitions, "max.message.bytes=50000000")
	var records []*kgo.Record
	for i := range partitions * n {
		records = append(records, &kgo.Record{Partition: int32(i / n), Value: value})
	}
	w.produce(topic, records, kgo.ProducerBatchCompression(codecs[codec]), kgo.ProducerBatchMaxBytes(50_000_000))
	return topic
}

func TestAJoinOverManyPartitionsStaysBounded(t *testing.T) {
	const partitions, each = 40, 60
	value := sample(0, 1, 16<<10)[0].Value
	for _, codec := range []string{"none", "zstd"} {
		w := sharedWorld(t)
		feeds := w.openAll(Limits{BufferBytes: 1 << 20, BatchBytes: 256 << 10}, w.fill(partitions, each, value, codec))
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
				must(t, err)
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
		eventually(t, "all memory is returned", func() bool { return buffered(r) == 0 })
	}
}

func TestHighlyCompressedPartitionsTakeTurns(t *testing.T) {
	const partitions, each = 24, 256 // 4 MiB a batch
	w := sharedWorld(t)
	topic := w.fill(partitions, each, make([]byte, 16<<10), "gzip")
	before := liveHeap()
	records := 0
	batches := 0
	roundRobin(t, w.openAll(roomy, topic), each, func(b *Batch) {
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
	w := sharedWorld(t)
	topic := w.fill(2, 1, make([]byte, 12<<20), "none")
	r := w.reader(tight)
	hog := r.Open(Partition{topic, 0}, "", 0)
	eventually(t, "the first feed holds the buffer", func() bool { return holds(hog) })

	f := r.Open(Partition{topic, 1}, "", 0)
	eventually(t, "the needed feed is fetched", func() bool { f.Need(); return holds(f) })
	// An idle feed that is needed too must not keep that from being polled.
	idle := r.Open(Partition{w.Topic(t, 1), 0}, "", 0)
	eventually(t, "the idle feed is fetched", func() bool { idle.Need(); _, known := idle.End(); return known })
	if b, err := f.Poll(); err != nil || b == nil || len(b.Record(0).Value) != 12<<20 {
		t.Fatalf("the needed feed gave %v", err)
	}
	if got := readTo(t, hog, 1); len(got) != 1 {
		t.Errorf("the evicted feed gave %d records", len(got))
	}
}
