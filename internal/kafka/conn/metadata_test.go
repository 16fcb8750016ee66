package conn_test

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

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func TestTopicsAreFresh(t *testing.T) {
	w := kafkatest.Shared(t)
	for partitions := 1; partitions <= 2; partitions++ {
		name := w.Topic(t, partitions)
		topic, err := w.Conn.Topic(t.Context(), name)
		kafkatest.Must(t, err)
		if topic.Name != name || topic.Partitions != partitions || len(topic.ID) != 22 {
			t.Errorf("got %+v", topic)
		}
		all, err := w.Conn.Topics(t.Context())
		kafkatest.Must(t, err)
		if all[name] != topic {
			t.Errorf("Topics has %+v, want %+v", all[name], topic)
		}
	}
}

func TestDeniedTopic(t *testing.T) {
	w := kafkatest.Fake(t)
	name := w.Topic(t, 1)
	w.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Metadata}, Topic: name, Err: kerr.TopicAuthorizationFailed})
	if _, err := w.Conn.Topic(t.Context(), name); !errors.Is(err, conn.ErrDenied) {
		t.Errorf("got %v, want ErrDenied", err)
	}
}

func TestSpansEndAtTheLastStableOffset(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 4)
	records := slices.Concat(kafkatest.Sample(0, 5, 10), kafkatest.Sample(1, 3, 10), kafkatest.Sample(3, 2, 10))
	w.Produce(t, topic, records...)
	w.DeleteBefore(topic, 2)
	open := w.Client(t, kgo.TransactionalID(topic), kgo.DefaultProduceTopic(topic))
	kafkatest.Must(t, open.BeginTransaction())
	kafkatest.Must(t, open.ProduceSync(t.Context(), kafkatest.Sample(1, 4, 10)...).FirstErr())

	spans, err := w.Conn.Spans(t.Context(), topic)
	kafkatest.Must(t, err)
	if want := []kafka.Span{{Start: 2, End: 5}, {End: 3}, {}, {End: 2}}; !slices.Equal(spans, want) {
		t.Errorf("got %v, want %v", spans, want)
	}
}

func TestRetention(t *testing.T) {
	w := kafkatest.Shared(t)
	for config, want := range map[string]time.Duration{
		"retention.ms=3600000":             time.Hour,
		"retention.ms=-1":                  -1,
		"retention.ms=9223372036854775807": -1,
		"cleanup.policy=compact":           -1,
	} {
		got, err := w.Conn.Retention(t.Context(), w.Topic(t, 1, config))
		if err != nil || got != (conn.Retention{Time: want, Compacted: config == "cleanup.policy=compact"}) {
			t.Errorf("%s: got %v, %v; want %v", config, got, err, want)
		}
	}
}

func TestAnyBrokerWillDo(t *testing.T) {
	dead, proxy := kafkatest.Proxied(t)
	proxy.Refuse()
	if _, err := dead.Conn.Topics(t.Context()); err == nil || !strings.Contains(err.Error(), proxy.Addr()) {
		t.Errorf("got %v, want an error that names the broker", err)
	}
	w := kafkatest.Shared(t)
	client := conn.NewClient(conn.Config{Brokers: []string{proxy.Addr(), w.Addrs[0]}})
	defer client.Close()
	_, err := client.Topic(t.Context(), w.Topic(t, 1))
	kafkatest.Must(t, err)
}

func TestTooOldABrokerIsNamed(t *testing.T) {
	w := kafkatest.Fake(t, kfake.MaxVersions(kversion.V0_10_2()))
	if _, err := w.Conn.Topics(t.Context()); err == nil || !strings.Contains(err.Error(), "0.11 or later") {
		t.Errorf("got %v, want advice on the version", err)
	}
}
