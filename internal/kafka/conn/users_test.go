package conn_test

import (
	"errors"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

// These tests are of what must hold for readers, groups and producers together.

func TestNothingCreatesATopic(t *testing.T) {
	w := kafkatest.Shared(t)
	const name = "never-created"
	_, topicErr := w.Conn.Topic(t.Context(), name)
	_, spansErr := w.Conn.Spans(t.Context(), name)
	_, retentionErr := w.Conn.Retention(t.Context(), name)
	for _, err := range []error{topicErr, spansErr, retentionErr} {
		if !errors.Is(err, conn.ErrUnknownTopic) {
			t.Errorf("got %v, want ErrUnknownTopic", err)
		}
	}
	newReader(w).Open(kafka.Partition{Topic: name}, "", 0)
	w.AwaitOutage(name)
	kafkatest.AwaitAssignment(t, join(w, name), 0)

	all, err := w.Conn.Topics(t.Context())
	kafkatest.Must(t, err)
	if _, ok := all[name]; ok {
		t.Error("the topic was created")
	}
}

func TestOlderBrokers(t *testing.T) {
	for name, versions := range map[string]*kversion.Versions{
		"0.11": kversion.V0_11_0(),
		"2.4":  kversion.V2_4_0(),
		"2.8":  kversion.V2_8_0(),
	} {
		w := kafkatest.Fake(t, kfake.MaxVersions(versions))
		topic := w.Topic(t, 1)
		records := kafkatest.Sample(0, 10, 10)
		w.Produce(t, topic, records...)
		if id := w.Describe(topic).ID; (id != "") != (name == "2.8") {
			t.Errorf("%s gives the topic ID %q", name, id)
		}
		r := newReader(w)
		kafkatest.WantRecords(t, readTo(t, r, open(w, r, topic, 0), 10), records)
		kafkatest.AwaitAssignment(t, join(w, topic), 1)
	}
}

func TestCloseGivesUpOnASilentBroker(t *testing.T) {
	t.Parallel()
	w, proxy := kafkatest.Proxied(t)
	topic := w.Topic(t, 1)
	g := join(w, topic)
	r := newReader(w)
	open(w, r, topic, 0)
	kafkatest.AwaitAssignment(t, g, 1)
	proxy.Stall()
	defer proxy.Release()
	r.Close()
	g.Close()
	if log := w.Log.String(); !strings.Contains(log, "could not leave") || strings.Contains(log, conn.ErrTimeout.Error()) {
		t.Error("Close did not give up by its own deadline")
	}
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1)
	w.Produce(t, topic, kafkatest.Sample(0, 1, 10)...)
	g := join(w, topic)
	r := newReader(w)
	f := open(w, r, topic, 0)
	kafkatest.AwaitAssignment(t, g, 1)
	readTo(t, r, f, 1)
	r.Close()
	g.Close()
	w.Conn.Close()
	// A frame of kafka-go, or of a method in any of the four packages.
	frame := regexp.MustCompile(`segmentio/kafka-go|internal/kafka/\w+\.\(\*`)
	stacks := make([]byte, 4<<20)
	kafkatest.Eventually(t, "the goroutines have ended", func() bool {
		return !frame.Match(stacks[:runtime.Stack(stacks, true)])
	})
	if _, err := w.Conn.Topics(t.Context()); !errors.Is(err, conn.ErrClosed) {
		t.Errorf("a closed client gave %v", err)
	}
}
