package fetch

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

func wantError[E comparable, P interface {
	*E
	error
}](t *testing.T, f *Feed, want E) {
	t.Helper()
	for range 2 { // it is permanent
		b, err := next(t, f)
		if got, ok := errors.AsType[P](err); !ok || *got != want || b != nil {
			t.Fatalf("got %v, %v; want %v", b, err, P(&want))
		}
	}
}

func TestOffsetsOutOfRange(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1)
	w.Produce(t, topic, kafkatest.Sample(0, 10, 10)...)
	w.DeleteBefore(topic, 6)
	p := kafka.Partition{Topic: topic}
	wantError(t, open(w, tight, topic, 2), OffsetsDeletedError{Partition: p, Offset: 2, Start: 6})
	wantError(t, open(w, tight, topic, 11), OffsetAheadError{Partition: p, Offset: 11, End: 10})
}

func TestARecreatedTopicIsNeverRead(t *testing.T) {
	for name, w := range map[string]*kafkatest.World{
		"fetched by ID":   kafkatest.Shared(t),
		"fetched by name": kafkatest.Fake(t, kfake.MaxVersions(kversion.V2_8_0())),
	} {
		topic := w.Topic(t, 1)
		old := w.Describe(topic)
		records := kafkatest.Sample(0, 1, 100<<10)
		w.Produce(t, topic, records...)
		// The one record fills the buffer, so the feed is now between two fetches.
		f := open(w, Options{BufferBytes: 4 << 10, BatchBytes: 4 << 10}, topic, 0)
		kafkatest.Eventually(t, name+" the record arrives", func() bool { return holds(f) })

		_, err := w.Admin(t).DeleteTopic(t.Context(), topic)
		kafkatest.Must(t, err)
		w.Create(topic)
		w.Produce(t, topic, kafkatest.Sample(0, 10, 10)...)

		kafkatest.WantRecords(t, readTo(t, f, 1), records)
		wantError(t, f, TopicRecreatedError{Topic: topic})
		reopened := newReader(w, tight).Open(kafka.Partition{Topic: topic}, old.ID, 1)
		wantError(t, reopened, TopicRecreatedError{Topic: topic})
	}
}

func TestAnAbsentTopicIsWaitedFor(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1) + "-later"
	f := newReader(w, tight).Open(kafka.Partition{Topic: topic}, "", 0)
	w.AwaitOutage("does not exist")
	w.Create(topic)
	records := kafkatest.Sample(0, 3, 10)
	w.Produce(t, topic, records...)
	kafkatest.WantRecords(t, readTo(t, f, 3), records)
	w.AwaitRecovery()
}

func TestLeadersMove(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 1)
	f := open(w, tight, topic, 0)
	for round := range int64(3) {
		kafkatest.Must(t, w.Fake.MoveTopicPartition(topic, 0, 1-w.Fake.LeaderFor(topic, 0)))
		if round == 2 {
			kafkatest.Must(t, w.Fake.RemoveNode(1-w.Fake.LeaderFor(topic, 0)))
		}
		records := kafkatest.Sample(0, 5, 10)
		w.Produce(t, topic, records...)
		kafkatest.WantRecords(t, readTo(t, f, 5*(round+1)), records)
	}
	w.AwaitRecovery()
}

func TestPassingErrorsAreRetried(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 1)
	records := kafkatest.Sample(0, 5, 10)
	w.Produce(t, topic, records...)
	// The range error is false, and must not survive a look at the offsets.
	for _, code := range []*kerr.Error{
		kerr.OffsetOutOfRange, kerr.UnknownTopicID, kerr.KafkaStorageError, kerr.TopicAuthorizationFailed,
	} {
		failure := w.Fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Err: code, When: func(r kmsg.Request) bool {
			return r.(*kmsg.FetchRequest).Topics[0].Partitions[0].FetchOffset == 0
		}})
		kafkatest.WantRecords(t, readTo(t, open(w, tight, topic, 0), 5), records)
		if failure.Hits() != 1 {
			t.Errorf("%v fired %d times", code, failure.Hits())
		}
	}
}

func TestOutagesAreWaitedOut(t *testing.T) {
	t.Parallel()
	w, proxy := kafkatest.Proxied(t)
	w.SetTimeout(500 * time.Millisecond)
	topic := w.Topic(t, 1)
	f := open(w, tight, topic, 0)
	disconnect := func() {
		proxy.Refuse()
		proxy.Cut()
	}
	for i, outage := range []struct {
		begin, end func()
		text       string
	}{
		{proxy.Stall, proxy.Release, conn.ErrTimeout.Error()},
		{disconnect, proxy.Accept, proxy.Addr()},
	} {
		outage.begin()
		w.AwaitOutage(outage.text)
		outage.end()
		w.AwaitRecovery()
		records := kafkatest.Sample(0, 5, 10)
		w.Produce(t, topic, records...)
		kafkatest.WantRecords(t, readTo(t, f, int64(5*(i+1))), records)
	}
}

// answerWith has the cluster give these bytes for partition 0, whose log ends at
// end, until the returned flag is set.
func answerWith(w *kafkatest.World, end int64, log func(offset int64) []byte) (stop *atomic.Bool) {
	stop = new(atomic.Bool)
	w.Fake.ControlKey(int16(kmsg.Fetch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		request := r.(*kmsg.FetchRequest)
		offset := request.Topics[0].Partitions[0].FetchOffset
		response := request.ResponseKind().(*kmsg.FetchResponse)
		response.Topics = []kmsg.FetchResponseTopic{{
			TopicID:    request.Topics[0].TopicID,
			Partitions: []reply{{HighWatermark: end, LastStableOffset: end, RecordBatches: log(offset)}},
		}}
		return response, nil, offset < end && !stop.Load()
	})
	return stop
}

func TestACorruptBatchIsFetchedAgain(t *testing.T) {
	intact := recordBatch(kmsg.RecordBatch{}, packers["none"], kafkatest.Sample(0, 5, 10))
	flipped := slices.Clone(intact)
	flipped[wire.RecordsAt+8] ^= 1
	for name, corrupt := range map[string][]byte{
		"checksum":    flipped,
		"length":      intact[:len(intact)-1],
		"compression": seal(kmsg.RecordBatch{NumRecords: 5, LastOffsetDelta: 4, Attributes: codec.Zstd, Records: intact}),
	} {
		t.Run(name, func(t *testing.T) {
			w := kafkatest.Fake(t)
			topic := w.Topic(t, 1)
			records := kafkatest.Sample(0, 5, 10)
			w.Produce(t, topic, records...)
			var served atomic.Int32
			stop := answerWith(w, 5, func(int64) []byte {
				served.Add(1)
				return corrupt
			})
			f := open(w, tight, topic, 0)
			kafkatest.Eventually(t, "the batch is fetched again", func() bool {
				if b, err := f.Poll(); b != nil || err != nil {
					t.Fatalf("got %v, %v", b, err)
				}
				return served.Load() > 2
			})
			w.AwaitOutage("corrupt")
			if strings.Contains(w.Log.String(), "available again") {
				t.Error("the outage ended too early")
			}
			stop.Store(true)
			kafkatest.WantRecords(t, readTo(t, f, 5), records)
			w.AwaitRecovery()
		})
	}
}

func TestTruncatedAndEmptyReplies(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 1)
	records := kafkatest.Sample(0, 4, 10)
	first := recordBatch(kmsg.RecordBatch{}, packers["none"], records[:2])
	second := recordBatch(kmsg.RecordBatch{FirstOffset: 2}, packers["none"], records[2:])
	emptied := seal(kmsg.RecordBatch{FirstOffset: 7, LastOffsetDelta: 2})
	// A reply without records says nothing about the offsets before the end.
	replies := [][]byte{slices.Concat(first, second[:30]), nil, second, emptied}
	answerWith(w, 10, func(int64) (log []byte) {
		if len(replies) > 0 {
			log = replies[0]
			replies = replies[1:]
		}
		return log
	})
	got := readTo(t, open(w, tight, topic, 0), 10)
	if len(got) != 4 || got[3].Offset != 3 || !kafkatest.SameBytes(got[2].Value, records[2].Value) {
		t.Errorf("got %+v", got)
	}
}

func TestAnUncleanElectionIsNoticed(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 1)
	w.Produce(t, topic, kafkatest.Sample(0, 5, 10)...)
	f := open(w, tight, topic, 0)
	readTo(t, f, 5)

	// The new leader says that its own records start at offset 3, and has more than were read.
	w.Fake.ControlKey(int16(kmsg.OffsetForLeaderEpoch), func(r kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		response := r.ResponseKind().(*kmsg.OffsetForLeaderEpochResponse)
		response.Topics = []kmsg.OffsetForLeaderEpochResponseTopic{{
			Topic: topic, Partitions: []kmsg.OffsetForLeaderEpochResponseTopicPartition{{EndOffset: 3}},
		}}
		return response, nil, true
	})
	// The same broker leads, so only the epoch tells.
	kafkatest.Must(t, w.Fake.MoveTopicPartition(topic, 0, w.Fake.LeaderFor(topic, 0)))
	w.Produce(t, topic, kafkatest.Sample(0, 5, 10)...)
	wantError(t, f, TruncatedError{Partition: kafka.Partition{Topic: topic}, Offset: 5, From: 3})
}
