package produce

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

const fallBackWarning = "producing without idempotence"

func wantLoggedOnce(w *kafkatest.World, text string) {
	w.T.Helper()
	if got := strings.Count(w.Log.String(), text); got != 1 {
		w.T.Errorf("the log has %q %d times, want once", text, got)
	}
}

func lastRecord(w *kafkatest.World, topic string) *kgo.Record {
	_, records := consume(w, topic)
	return records[len(records)-1]
}

// firstBatch returns nil for a request without batches.
func firstBatch(r kmsg.Request) []byte {
	if batches := r.(*kmsg.ProduceRequest).Topics[0].Partitions; len(batches) > 0 {
		return batches[0].Records
	}
	return nil
}

func TestARetryIsTheSameBatch(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 1)
	var batches [][]byte
	failure := failProduce(kerr.RequestTimedOut, 2) // and yet the batch is written
	failure.When = func(r kmsg.Request) bool {
		batches = append(batches, slices.Clone(firstBatch(r)))
		return true
	}
	w.Fake.Fault(failure)
	all := messages(100)
	deliver(w, newProducer(w, topic, "lz4"), all)
	wantOnce(w, topic, all)
	if len(batches) < 2 || !bytes.Equal(batches[0], batches[len(batches)-1]) {
		t.Errorf("the %d attempts differ", len(batches))
	}
}

func TestProducerStartsANewEpochWhenItsSequenceIsLost(t *testing.T) {
	w := kafkatest.Shared(t)
	topic := w.Topic(t, 1)
	all := messages(300)
	p := newProducer(w, topic, "lz4")
	deliver(w, p, all[:100])
	before := lastRecord(w, topic)
	p.queues[0].stamp.sequence += 7 // as if the log had lost its end
	deliver(w, p, all[100:200])
	deliver(w, p, all[200:])
	wantOnce(w, topic, all)
	wantLoggedOnce(w, "lost the producer's sequence")
	after := lastRecord(w, topic)
	if after.ProducerID != before.ProducerID || after.ProducerEpoch != before.ProducerEpoch+1 {
		t.Errorf("producer %d/%d became %d/%d",
			before.ProducerID, before.ProducerEpoch, after.ProducerID, after.ProducerEpoch)
	}
}

func TestProducerStaysIdempotentWhenItsIdentityIsRefused(t *testing.T) {
	w := kafkatest.Fake(t)
	codes := []*kerr.Error{
		kerr.UnknownProducerID, kerr.OutOfOrderSequenceNumber,
		kerr.InvalidProducerEpoch, kerr.ProducerFenced, kerr.InvalidProducerIDMapping,
	}
	for _, code := range codes {
		topic := w.Topic(t, 1)
		all := messages(200)
		p := newProducer(w, topic, "lz4")
		deliver(w, p, all[:100])
		before := lastRecord(w, topic).ProducerID
		w.Fake.Fault(failProduce(code, 2))
		deliver(w, p, all[100:])
		wantOnce(w, topic, all)
		if after := lastRecord(w, topic).ProducerID; after < 0 || after == before {
			t.Errorf("after %s twice, producer %d became %d", code.Message, before, after)
		}
	}
}

func TestMessagesAfterACancelledCallAreNotTakenForDuplicates(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 1)
	all := messages(20)
	p := newProducer(w, topic, "lz4")
	ctx, cancel := context.WithCancel(t.Context())
	failure := failProduce(kerr.RequestTimedOut, 1)
	failure.When = func(kmsg.Request) bool {
		cancel()
		return true
	}
	w.Fake.Fault(failure)
	if _, err := p.Produce(ctx, all[:10]); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	deliver(w, p, all[10:])
	wantOnce(w, topic, all)
}

func TestProducerDoesWithoutIdempotenceWhereItMust(t *testing.T) {
	withID := func(code *kerr.Error) kfake.Fault {
		failure := failProduce(code, -1)
		failure.When = func(r kmsg.Request) bool {
			var batch kmsg.RecordBatch
			return batch.ReadFrom(firstBatch(r)) == nil && batch.ProducerID >= 0
		}
		return failure
	}
	noIDs := kversion.Stable()
	noIDs.SetMaxKeyVersion(kmsg.InitProducerID.Int16(), -1)
	denyID := kfake.Fault{Keys: []kmsg.Key{kmsg.InitProducerID}, Err: kerr.ClusterAuthorizationFailed, Count: -1}
	for name, c := range map[string]struct {
		options []kfake.Opt
		faults  []kfake.Fault
	}{
		"no such request":  {options: []kfake.Opt{kfake.MaxVersions(noIDs)}},
		"ID denied":        {faults: []kfake.Fault{denyID}},
		"batch denied":     {faults: []kfake.Fault{withID(kerr.ClusterAuthorizationFailed)}},
		"old format":       {faults: []kfake.Fault{withID(kerr.UnsupportedForMessageFormat)}},
		"every ID unknown": {faults: []kfake.Fault{withID(kerr.UnknownProducerID)}},
	} {
		t.Run(name, func(t *testing.T) {
			w := kafkatest.Fake(t, c.options...)
			topic := w.Topic(t, 3)
			for _, fault := range c.faults {
				w.Fake.Fault(fault)
			}
			all := messages(200)
			p := newProducer(w, topic, "lz4")
			deliver(w, p, all[:100])
			deliver(w, p, all[100:])
			wantOnce(w, topic, all)
			wantLoggedOnce(w, fallBackWarning)
		})
	}
}
