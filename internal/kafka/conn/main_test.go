package conn_test

import (
	"context"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/kafka/group"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/kafka/produce"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

func newReader(w *kafkatest.World) *fetch.Reader {
	r := fetch.NewReader(w.Conn, fetch.Options{BufferBytes: 1 << 20, BatchBytes: 32 << 10})
	w.T.Cleanup(r.Close)
	return r
}

// open opens partition 0.
func open(w *kafkatest.World, r *fetch.Reader, topic string, offset int64) *fetch.Feed {
	return r.Open(kafka.Partition{Topic: topic}, w.Describe(topic).ID, offset)
}

// readTo polls a feed of r until it has reached end.
func readTo(t testing.TB, r *fetch.Reader, f *fetch.Feed, end int64) (records []kafka.Record) {
	t.Helper()
	for {
		b, err := f.Poll()
		kafkatest.Must(t, err)
		if b == nil {
			select {
			case <-r.Ready():
				continue
			case <-time.After(kafkatest.Timeout):
				t.Fatal("gave up waiting for Ready")
			}
		}
		for i := range b.Len() {
			records = append(records, b.Record(i))
		}
		if b.Next >= end {
			return records
		}
	}
}

// join enters the group named after a topic, with a session so long that no test can wait for it to expire.
func join(w *kafkatest.World, topic string) *group.Group {
	g := group.Join(w.Conn, group.Config{Name: topic, Topics: []string{topic}, SessionTimeout: 2 * kafkatest.Timeout})
	w.T.Cleanup(g.Close)
	return g
}

// newProducer returns a producer for the topic secured.
func newProducer(w *kafkatest.World, compression string) *produce.Producer {
	p := produce.New(w.Conn, secured, compression)
	w.T.Cleanup(p.Close)
	return p
}

// deliver produces one message.
func deliver(w *kafkatest.World, p *produce.Producer, value string) {
	w.T.Helper()
	ctx, cancel := context.WithTimeout(w.T.Context(), kafkatest.Timeout)
	defer cancel()
	refused, err := p.Produce(ctx, []produce.Message{{Value: []byte(value)}})
	if err != nil || len(refused) > 0 {
		w.T.Errorf("refused %v; error: %v", refused, err)
	}
}
