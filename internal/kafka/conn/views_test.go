package conn_test

import (
	"errors"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func TestABrokerThatMissedAnElectionIsOverruled(t *testing.T) {
	w := kafkatest.Fake(t, kfake.NumBrokers(3))
	topic := w.Topic(t, 1)
	kafkatest.Must(t, w.Fake.MoveTopicPartition(topic, 0, 0))
	request := &kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &topic}}}
	stale, err := w.Conn.Broker(w.Addrs[0]).Send(t.Context(), conn.Request{Message: request, Newest: 12})
	kafkatest.Must(t, err)
	w.Fake.ControlKey(int16(kmsg.Metadata), func(r kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		return stale, nil, w.Fake.CurrentNode() == 0 && r.GetVersion() == stale.GetVersion()
	})
	leader := func(c *conn.Client) string {
		l, err := c.Layout(t.Context(), topic)
		kafkatest.Must(t, err)
		address, err := l.Leader(0)
		kafkatest.Must(t, err)
		return address
	}
	if got := leader(w.Conn); got != w.Addrs[0] {
		t.Fatalf("before the election the leader is %s", got)
	}

	kafkatest.Must(t, w.Fake.MoveTopicPartition(topic, 0, 1))
	leader(w.Conn) // it may be the stale broker's turn
	newcomer := kafkatest.New(t, conn.Config{Brokers: w.Addrs[:1]}).Conn
	for i := range 6 {
		running := leader(w.Conn)
		started := leader(newcomer)
		if running != w.Addrs[1] || started != w.Addrs[1] {
			t.Fatalf("answer %d: got the leaders %s and %s, want %s", i, running, started, w.Addrs[1])
		}
	}
}

func TestAThrottleTimeHoldsUpOnlyItsKindOfRequest(t *testing.T) {
	const throttle = time.Second
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	w.SetTimeout(throttle * 3 / 4)
	w.Fake.ControlKey(int16(kmsg.Fetch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		reply := r.ResponseKind().(*kmsg.FetchResponse)
		reply.ThrottleMillis = int32(throttle.Milliseconds())
		return reply, nil, true
	})
	broker := w.Conn.Broker(w.Addrs[0])
	send := func(message kmsg.Request, version int16) {
		_, err := broker.Send(t.Context(), conn.Request{Message: message, Newest: version})
		kafkatest.Must(t, err)
	}
	start := time.Now()
	send(kmsg.NewPtrFetchRequest(), 12)
	send(kmsg.NewPtrHeartbeatRequest(), 4)
	if _, still := errors.AsType[*conn.ThrottledError](broker.Throttled(kmsg.Fetch)); !still {
		t.Error("the heartbeat has waited for the fetches' throttle time, or that was not noted")
	}
	send(kmsg.NewPtrFetchRequest(), 12) // it waits for longer than the timeout
	if waited := time.Since(start); waited < throttle {
		t.Errorf("the second fetch was sent after %v", waited)
	}
}
