package kafka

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
)

func (w *world) deliverLater(p *Producer, all []Message) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		defer close(done)
		w.deliver(p, all)
	}()
	w.t.Cleanup(func() { <-done })
	return done
}

func failProduce(err *kerr.Error, count int) kfake.Fault {
	return kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Err: err, Count: count}
}

func TestProducerKeepsOrderThroughFailures(t *testing.T) {
	w := fakeWorld(t, kfake.NumBrokers(3))
	topic := w.Topic(t, 5, "max.message.bytes=8000")
	all := messages(20_000)
	p := w.producer(topic, "snappy")
	for i, part := range slices.Collect(slices.Chunk(all, 2500)) {
		w.fake.ShufflePartitionLeaders()
		requests := 0
		// After a timeout the batch is in the log all the same.
		fault := failProduce([]*kerr.Error{kerr.RequestTimedOut, kerr.NotEnoughReplicas, kerr.MessageTooLarge, kerr.InvalidRecord}[i%4], 1)
		fault.When = func(r kmsg.Request) bool {
			request := r.(*kmsg.ProduceRequest)
			if request.Acks != -1 {
				t.Errorf("acks is %d", request.Acks)
			}
			requests++
			return requests > 5 && !slices.ContainsFunc(request.Topics[0].Partitions,
				func(b kmsg.ProduceRequestTopicPartition) bool { return entry(b.Records).count() == 1 })
		}
		handle := w.fake.Fault(fault)
		w.deliver(p, part)
		if handle.Hits() == 0 {
			t.Errorf("%v did not happen", fault.Err)
		}
	}
	if w.wantDelivered(topic, all) == 0 {
		t.Error("nothing was repeated")
	}
}

func TestProducerFindsInvalidMessages(t *testing.T) {
	for _, named := range []bool{true, false} {
		w := fakeWorld(t)
		topic := w.Topic(t, 1)
		all := messages(3000)
		bad := []int{0, 1, 1700, 2999}
		for _, i := range bad {
			all[i].Value = []byte("invalid")
		}
		w.fake.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
			w.fake.KeepControl()
			answer := kmsg.ProduceResponseTopicPartition{ErrorCode: kerr.InvalidRecord.Code}
			records := r.(*kmsg.ProduceRequest).Topics[0].Partitions[0].Records[recordsAt:]
			for at := int32(0); len(records) > 0; at++ {
				var record []byte
				record, records, _ = cutBytes(records)
				if strings.Contains(string(record), "invalid") {
					answer.ErrorRecords = append(answer.ErrorRecords, kmsg.ProduceResponseTopicPartitionErrorRecord{RelativeOffset: at})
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
		w.deliver(w.producer(topic, "none"), all, bad...)
		w.wantDelivered(topic, all, bad...)
	}
}

func TestProducerWaitsForItsTopicAndNoticesNewPartitions(t *testing.T) {
	w := fakeWorld(t, kfake.AllowAutoTopicCreation())
	w.client.patience = time.Second
	p := w.producer("late", "lz4")
	all := messages(100)
	done := w.deliverLater(p, all)
	w.awaitOutage("does not exist")
	must(t, w.fake.CreateTopic("late", 3, nil))
	<-done
	w.awaitRecovery()
	w.wantDelivered("late", all)

	_, err := w.Admin(t).CreatePartitions(t.Context(), 1, "late")
	must(t, err)
	eventually(t, "the new partition is written", func() bool {
		w.deliver(p, []Message{{Spread: 3}})
		return w.fake.PartitionInfo("late", 3).HighWatermark > 0
	})
}

func TestProducerFollowsATopicCreatedAnew(t *testing.T) {
	w := fakeWorld(t)
	topic := w.Topic(t, 6)
	all := messages(500)
	fault := w.fake.Fault(failProduce(kerr.NotEnoughReplicas, -1))
	done := w.deliverLater(w.producer(topic, "lz4"), all)
	w.awaitOutage("Not Enough Replicas")
	must(t, w.fake.DeleteTopic(topic))
	w.awaitOutage("does not exist")
	fault.Remove()
	must(t, w.fake.CreateTopic(topic, 2, nil))
	<-done
	w.wantDelivered(topic, all)
}

func TestProducerWaitsForAccessUntilItIsCancelled(t *testing.T) {
	w := fakeWorld(t)
	p := w.producer(w.Topic(t, 2), "lz4")
	w.fake.Fault(failProduce(kerr.TopicAuthorizationFailed, -1))
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan error, 1)
	go func() {
		_, err := p.Produce(ctx, messages(10))
		result <- err
	}()
	w.awaitOutage("access is denied")
	cancel()
	if err := <-result; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	p.Close()
	must(t, w.client.Err())
}

func TestProducerGivesUpAStalledConnection(t *testing.T) {
	w, proxy := proxiedWorld(t)
	w.client.patience = 300 * time.Millisecond
	topic := w.Topic(t, 2)
	all := messages(200)
	p := w.producer(topic, "gzip")
	w.deliver(p, all[:100])
	proxy.Stall()
	done := w.deliverLater(p, all[100:])
	w.awaitOutage("no answer in time")
	proxy.Release()
	<-done
	w.awaitRecovery()
	w.wantDelivered(topic, all)
}

// BenchmarkProducer includes the work of the broker, which discards what it takes.
func BenchmarkProducer(b *testing.B) {
	all := messages(20_000)
	for _, codec := range []string{"none", "lz4", "snappy", "zstd", "gzip"} {
		b.Run(codec, func(b *testing.B) {
			w := fakeWorld(b, kfake.BlackholeProduce())
			p := w.producer(w.Topic(b, 6), codec)
			b.ReportAllocs()
			for b.Loop() {
				w.deliver(p, all)
			}
			b.ReportMetric(float64(b.N*len(all))/b.Elapsed().Seconds(), "messages/s")
		})
	}
}
