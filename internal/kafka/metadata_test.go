package kafka

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"
)

func TestTopicsAreFresh(t *testing.T) {
	w := sharedWorld(t)
	for partitions := 1; partitions <= 2; partitions++ {
		name := w.Topic(t, partitions)
		topic, err := w.client.Topic(t.Context(), name)
		must(t, err)
		if topic.Name != name || topic.Partitions != partitions || len(topic.ID) != 22 {
			t.Errorf("got %+v", topic)
		}
		all, err := w.client.Topics(t.Context())
		must(t, err)
		if all[name] != topic {
			t.Errorf("Topics has %+v, want %+v", all[name], topic)
		}
	}
}

func TestNothingCreatesATopic(t *testing.T) {
	w := sharedWorld(t)
	const name = "never-created"
	_, topicErr := w.client.Topic(t.Context(), name)
	_, spansErr := w.client.Spans(t.Context(), name)
	_, retentionErr := w.client.Retention(t.Context(), name)
	for _, err := range []error{topicErr, spansErr, retentionErr} {
		if !errors.Is(err, ErrUnknownTopic) {
			t.Errorf("got %v, want ErrUnknownTopic", err)
		}
	}
	w.reader(tight).Open(Partition{name, 0}, "", 0)
	w.awaitOutage(name)
	awaitAssignment(t, w.join(name), 0)

	all, err := w.client.Topics(t.Context())
	must(t, err)
	if _, ok := all[name]; ok {
		t.Error("the topic was created")
	}
}

func TestDeniedTopic(t *testing.T) {
	w := fakeWorld(t)
	name := w.Topic(t, 1)
	w.fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Metadata}, Topic: name, Err: kerr.TopicAuthorizationFailed})
	if _, err := w.client.Topic(t.Context(), name); !errors.Is(err, ErrDenied) {
		t.Errorf("got %v, want ErrDenied", err)
	}
}

func TestSpansEndAtTheLastStableOffset(t *testing.T) {
	w := sharedWorld(t)
	topic := w.Topic(t, 4)
	w.Produce(t, topic, slices.Concat(sample(0, 5, 10), sample(1, 3, 10), sample(3, 2, 10))...)
	w.deleteBefore(topic, 2)
	open := w.Client(t, kgo.TransactionalID(topic), kgo.DefaultProduceTopic(topic))
	must(t, open.BeginTransaction())
	must(t, open.ProduceSync(t.Context(), sample(1, 4, 10)...).FirstErr())

	spans, err := w.client.Spans(t.Context(), topic)
	must(t, err)
	if want := []Span{{2, 5}, {0, 3}, {0, 0}, {0, 2}}; !slices.Equal(spans, want) {
		t.Errorf("got %v, want %v", spans, want)
	}
}

func TestRetention(t *testing.T) {
	w := sharedWorld(t)
	for config, want := range map[string]time.Duration{
		"retention.ms=3600000":             time.Hour,
		"retention.ms=-1":                  -1,
		"retention.ms=9223372036854775807": -1,
		"cleanup.policy=compact":           -1,
	} {
		got, err := w.client.Retention(t.Context(), w.Topic(t, 1, config))
		if err != nil || got != (Retention{want, config == "cleanup.policy=compact"}) {
			t.Errorf("%s: got %v, %v; want %v", config, got, err, want)
		}
	}
}

func TestAnyBrokerWillDo(t *testing.T) {
	dead, proxy := proxiedWorld(t)
	proxy.Refuse()
	if _, err := dead.client.Topics(t.Context()); err == nil || !strings.Contains(err.Error(), proxy.Addr()) {
		t.Errorf("got %v, want an error that names the broker", err)
	}
	w := sharedWorld(t)
	client := NewClient(Config{Brokers: []string{proxy.Addr(), w.Addrs[0]}})
	defer client.Close()
	_, err := client.Topic(t.Context(), w.Topic(t, 1))
	must(t, err)
}

func TestTooOldABrokerIsNamed(t *testing.T) {
	w := fakeWorld(t, kfake.MaxVersions(kversion.V0_10_2()))
	if _, err := w.client.Topics(t.Context()); err == nil || !strings.Contains(err.Error(), "0.11 or later") {
		t.Errorf("got %v, want advice on the version", err)
	}
}
