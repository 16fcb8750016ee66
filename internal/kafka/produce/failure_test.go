package produce

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

func deliverLater(w *kafkatest.World, p *Producer, all []Message) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		defer close(done)
		deliver(w, p, all)
	}()
	w.T.Cleanup(func() { <-done })
	return done
}

func failProduce(err *kerr.Error, count int) kfake.Fault {
	return kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Err: err, Count: count}
}

func TestProducerKeepsOrderThroughFailures(t *testing.T) {
	w := kafkatest.Fake(t, kfake.NumBrokers(3))
	topic := w.Topic(t, 5, "max.message.bytes=8000")
	all := messages(20_000)
	p := newProducer(w, topic, "snappy")
	codes := []*kerr.Error{kerr.RequestTimedOut, kerr.NotEnoughReplicas, kerr.MessageTooLarge, kerr.InvalidRecord}
	for i, part := range slices.Collect(slices.Chunk(all, 2500)) {
		w.Fake.ShufflePartitionLeaders()
		requests := 0
		// After a timeout the batch is in the log all the same.
		failure := failProduce(codes[i%len(codes)], 1)
		failure.When = func(r kmsg.Request) bool {
			request := r.(*kmsg.ProduceRequest)
			if request.Acks != -1 {
				t.Errorf("acks is %d", request.Acks)
			}
			requests++
			return requests > 5 && !slices.ContainsFunc(request.Topics[0].Partitions,
				func(b kmsg.ProduceRequestTopicPartition) bool { return wire.Entry(b.Records).Count() == 1 })
		}
		handle := w.Fake.Fault(failure)
		deliver(w, p, part)
		if handle.Hits() == 0 {
			t.Errorf("%v did not happen", failure.Err)
		}
	}
	wantOnce(w, topic, all)
}

func TestProducerFindsInvalidMessages(t *testing.T) {
	for _, named := range []bool{true, false} {
		w := kafkatest.Fake(t)
		topic := w.Topic(t, 1)
		all := messages(3000)
		bad := []int{0, 1, 1700, 2999}
		for _, i := range bad {
			all[i].Value = []byte("invalid")
		}
		w.Fake.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
			w.Fake.KeepControl()
			answer := kmsg.ProduceResponseTopicPartition{ErrorCode: kerr.InvalidRecord.Code}
			records := r.(*kmsg.ProduceRequest).Topics[0].Partitions[0].Records[wire.RecordsAt:]
			for at := int32(0); len(records) > 0; at++ {
				var record []byte
				record, records, _ = wire.CutBytes(records)
				if strings.Contains(string(record), "invalid") {
					blamed := kmsg.ProduceResponseTopicPartitionErrorRecord{RelativeOffset: at}
					answer.ErrorRecords = append(answer.ErrorRecords, blamed)
				}
			}
			if answer.ErrorRecords == nil {
				return nil, nil, false
			} else if !named {
				answer.ErrorRecords = nil
			}
			reply := r.ResponseKind().(*kmsg.ProduceResponse)
			reply.Topics = []kmsg.ProduceResponseTopic{{Topic: topic, Partitions: []kmsg.ProduceResponseTopicPartition{answer}}}
			return reply, nil, true
		})
		deliver(w, newProducer(w, topic, "none"), all, bad...)
		wantDelivered(w, topic, all, bad...)
	}
}

func TestProducerWaitsForItsTopicAndNoticesNewPartitions(t *testing.T) {
	w := kafkatest.Fake(t, kfake.AllowAutoTopicCreation())
	w.SetTimeout(time.Second)
	p := newProducer(w, "late", "lz4")
	all := messages(100)
	done := deliverLater(w, p, all)
	w.AwaitOutage("does not exist")
	kafkatest.Must(t, w.Fake.CreateTopic("late", 3, nil))
	<-done
	w.AwaitRecovery()
	wantDelivered(w, "late", all)

	_, err := w.Admin(t).CreatePartitions(t.Context(), 1, "late")
	kafkatest.Must(t, err)
	kafkatest.Eventually(t, "the new partition is written", func() bool {
		deliver(w, p, []Message{{Spread: 3}})
		return w.Fake.PartitionInfo("late", 3).HighWatermark > 0
	})
}

func TestProducerFollowsATopicCreatedAnew(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 6)
	all := messages(500)
	failure := w.Fake.Fault(failProduce(kerr.NotEnoughReplicas, -1))
	done := deliverLater(w, newProducer(w, topic, "lz4"), all)
	w.AwaitOutage("Not Enough Replicas")
	kafkatest.Must(t, w.Fake.DeleteTopic(topic))
	w.AwaitOutage("does not exist")
	failure.Remove()
	kafkatest.Must(t, w.Fake.CreateTopic(topic, 2, nil))
	<-done
	wantDelivered(w, topic, all)
}

func TestProducerWaitsForAccessUntilItIsCancelled(t *testing.T) {
	w := kafkatest.Fake(t)
	p := newProducer(w, w.Topic(t, 2), "lz4")
	w.Fake.Fault(failProduce(kerr.TopicAuthorizationFailed, -1))
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan error, 1)
	go func() {
		_, err := p.Produce(ctx, messages(10))
		result <- err
	}()
	w.AwaitOutage("access is denied")
	cancel()
	if err := <-result; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	p.Close()
	kafkatest.Must(t, w.Conn.Err())
}

func TestProducerGivesUpAStalledConnection(t *testing.T) {
	w, proxy := kafkatest.Proxied(t)
	w.SetTimeout(300 * time.Millisecond)
	topic := w.Topic(t, 2)
	all := messages(200)
	p := newProducer(w, topic, "gzip")
	deliver(w, p, all[:100])
	proxy.Stall()
	done := deliverLater(w, p, all[100:])
	w.AwaitOutage("no answer in time")
	proxy.Release()
	<-done
	w.AwaitRecovery()
	wantOnce(w, topic, all)
}

// BenchmarkProducer includes the work of the broker, which discards what it takes.
func BenchmarkProducer(b *testing.B) {
	all := messages(20_000)
	for _, codec := range []string{"none", "lz4", "snappy", "zstd", "gzip"} {
		b.Run(codec, func(b *testing.B) {
			w := kafkatest.Fake(b, kfake.BlackholeProduce())
			p := newProducer(w, w.Topic(b, 6), codec)
			b.ReportAllocs()
			for b.Loop() {
				deliver(w, p, all)
			}
			b.ReportMetric(float64(b.N*len(all))/b.Elapsed().Seconds(), "messages/s")
		})
	}
}
