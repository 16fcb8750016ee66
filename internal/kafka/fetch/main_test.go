package fetch

import (
	"runtime"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

var (
	roomy = Options{BufferBytes: 16 << 20, BatchBytes: 256 << 10}
	tight = Options{BufferBytes: 1 << 20, BatchBytes: 32 << 10}
)

func newReader(w *kafkatest.World, options Options) *Reader {
	r := NewReader(w.Conn, options)
	w.T.Cleanup(r.Close)
	return r
}

// open opens partition 0.
func open(w *kafkatest.World, options Options, topic string, offset int64) *Feed {
	return newReader(w, options).Open(kafka.Partition{Topic: topic}, w.Describe(topic).ID, offset)
}

// openAll opens every partition at offset 0.
func openAll(w *kafkatest.World, options Options, name string) (feeds []*Feed) {
	r := newReader(w, options)
	topic := w.Describe(name)
	for index := range int32(topic.Partitions) {
		feeds = append(feeds, r.Open(kafka.Partition{Topic: name, Index: index}, topic.ID, 0))
	}
	return feeds
}

func awaitReady(t testing.TB, r *Reader) {
	t.Helper()
	select {
	case <-r.Ready():
	case <-time.After(kafkatest.Timeout):
		t.Fatal("gave up waiting for Ready")
	}
}

// next waits for a feed's next batch or error.
func next(t testing.TB, f *Feed) (*kafka.Batch, error) {
	t.Helper()
	for {
		if b, err := f.Poll(); b != nil || err != nil {
			return b, err
		}
		awaitReady(t, f.reader)
	}
}

// readTo polls a feed until it has reached end.
func readTo(t testing.TB, f *Feed, end int64) (records []kafka.Record) {
	t.Helper()
	for f.walker.position < end {
		b, err := next(t, f)
		kafkatest.Must(t, err)
		records = appendRecords(records, b)
	}
	return records
}

// roundRobin polls the feeds in turn until each has reached end. It waits for
// Ready after each round, so it hangs if a signal is missing.
func roundRobin(t testing.TB, feeds []*Feed, end int64, each func(*kafka.Batch)) {
	t.Helper()
	for open := len(feeds); open > 0; {
		awaitReady(t, feeds[0].reader)
		for _, f := range feeds {
			b, err := f.Poll()
			kafkatest.Must(t, err)
			if b != nil {
				each(b)
				if b.Next == end {
					open--
				}
			}
		}
	}
}

func appendRecords(records []kafka.Record, b *kafka.Batch) []kafka.Record {
	for i := range b.Len() {
		records = append(records, b.Record(i))
	}
	return records
}

func liveHeap() int {
	runtime.GC()
	runtime.GC() // empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func endIsKnown(f *Feed) bool {
	_, known := f.End()
	return known
}
