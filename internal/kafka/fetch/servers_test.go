package fetch

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

func TestAPositionShowsWhatWasLostWhileNothingRead(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 1)
	p := kafka.Partition{Topic: topic}
	elect := func() { kafkatest.Must(t, w.Fake.MoveTopicPartition(topic, 0, w.Fake.LeaderFor(topic, 0))) }
	w.Produce(t, topic, kafkatest.Sample(0, 5, 10)...)
	first := open(w, tight, topic, 0)
	readTo(t, first, 5)
	elect()
	w.Produce(t, topic, kafkatest.Sample(0, 5, 10)...)
	readTo(t, first, 10)
	first.Close()
	before := first.EpochBefore(5)
	after := first.EpochBefore(6)
	if before != 0 || after != 1 {
		t.Fatalf("got the epochs %d and %d, want 0 and 1", before, after)
	}
	elect()

	// A join starts before its position, to rebuild its state.
	intact := newReader(w, tight).Resume(p, "", 2, Position{Offset: 5, Epoch: 0})
	readTo(t, intact, 10)
	lost := Position{Offset: 7, Epoch: 0} // the log's epoch 0 ends at 5
	want := TruncatedError{Partition: p, Offset: 7, From: 5}
	wantError(t, newReader(w, tight).Resume(p, "", 2, lost), want)
	if got, ok := errors.AsType[*TruncatedError](Verify(t.Context(), w.Conn, p, lost)); !ok || *got != want {
		t.Errorf("Verify gave %v, want %v", got, want)
	}
}

func TestFetchesShrinkUntilAQuotaLetsThemPass(t *testing.T) {
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 1)
	records := kafkatest.Sample(0, 200, 1000)
	w.ProduceBatched(topic, records, kgo.ProducerBatchMaxBytes(10_000))
	w.Fake.ControlKey(int16(kmsg.Fetch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		reply := r.ResponseKind().(*kmsg.FetchResponse)
		reply.ThrottleMillis = 50
		return reply, nil, r.(*kmsg.FetchRequest).Topics[0].Partitions[0].PartitionMaxBytes > 50_000
	})
	f := open(w, roomy, topic, 0)
	kafkatest.Eventually(t, "the quota is named", func() bool {
		_, throttled := errors.AsType[*conn.ThrottledError](f.reader.Obstacle(f.partition))
		return throttled
	})
	kafkatest.WantRecords(t, readTo(t, f, 200), records)
}

func TestAFailingReplicaIsLeftForTheLeader(t *testing.T) {
	fake := kafkatest.Fake(t)
	w := kafkatest.New(t, conn.Config{Brokers: fake.Addrs, Rack: "here"})
	topic := w.Topic(t, 1)
	records := kafkatest.Sample(0, 5, 10)
	w.Produce(t, topic, records...)
	leader := fake.Fake.LeaderFor(topic, 0)
	var askedFollower atomic.Bool
	fake.Fake.ControlKey(int16(kmsg.Fetch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		fake.Fake.KeepControl()
		if fake.Fake.CurrentNode() != leader {
			askedFollower.Store(true)
			return nil, errors.New("hang up"), true
		}
		request := r.(*kmsg.FetchRequest)
		answer := kmsg.NewFetchResponseTopicPartition()
		answer.PreferredReadReplica = 1 - leader
		reply := r.ResponseKind().(*kmsg.FetchResponse)
		reply.Topics = []kmsg.FetchResponseTopic{{
			TopicID: request.Topics[0].TopicID, Partitions: []kmsg.FetchResponseTopicPartition{answer},
		}}
		return reply, nil, request.Rack == "here"
	})
	kafkatest.WantRecords(t, readTo(t, open(w, tight, topic, 0), 5), records)
	if !askedFollower.Load() || strings.Contains(w.Log.String(), "unavailable") {
		t.Errorf("asked the follower: %v; want that, and no outage", askedFollower.Load())
	}
}
