package produce

import (
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

const shrinkWarning = "sending smaller ones"

// bulky returns n messages with values of size bytes, which do not compress.
func bulky(n, size int) []Message {
	all := messages(n)
	random := rand.NewChaCha8([32]byte{1})
	for i := range all {
		all[i].Value = make([]byte, size)
		_, _ = random.Read(all[i].Value)
	}
	return all
}

func requestSize(r kmsg.Request) int {
	return len(kmsg.NewRequestFormatter(kmsg.FormatterClientID("enrichd")).AppendRequest(nil, r, 0))
}

// hangUpIf makes the brokers close the connection on some produce requests, without writing them.
func hangUpIf(w *kafkatest.World, refuses func(kmsg.Request) bool) {
	w.Fake.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		w.Fake.KeepControl()
		if refuses(r) {
			return nil, errors.New("too large"), true
		}
		return nil, nil, false
	})
}

// testRequestLimit is for a broker that hangs up on a request of more than limit bytes.
func testRequestLimit(w *kafkatest.World, limit, shrinks int) {
	topic := w.Topic(w.T, 5)
	all := bulky(4000, 1000)
	p := newProducer(w, topic, "lz4")
	deliver(w, p, all[:3000])
	if got := strings.Count(w.Log.String(), shrinkWarning); got > shrinks {
		w.T.Errorf("requests were made smaller %d times, want at most %d", got, shrinks)
	}
	all[3010].Value = noise(limit)
	all[3020].Value = noise(limit - 1000)
	reason := deliver(w, p, all[3000:], 10)[10]
	if reason == nil || !strings.Contains(reason.Error(), "socket.request.max.bytes") {
		w.T.Errorf("the reason is %v", reason)
	}
	wantOnce(w, topic, all, 3010)
}

func TestRequestsFitTheBrokersLimit(t *testing.T) {
	t.Parallel()
	for limit, shrinks := range map[int]int{1_046_528: 0, 200_000: 3} {
		w := kafkatest.Fake(t, kfake.NumBrokers(1))
		hangUpIf(w, func(r kmsg.Request) bool { return requestSize(r) > limit })
		testRequestLimit(w, limit, shrinks)
	}
}

func TestRequestsThatAreRefusedWholeCostNoMessage(t *testing.T) {
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 8)
	failure := failProduce(kerr.MessageTooLarge, -1)
	failure.When = func(r kmsg.Request) bool { return requestSize(r) > 50_000 }
	w.Fake.Fault(failure)
	all := bulky(50, 30_000)
	deliver(w, newProducer(w, topic, "none"), all)
	wantOnce(w, topic, all)
}

func TestABatchThatIsWrittenAndThenCutShorterIsNotRepeated(t *testing.T) {
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 1)
	all := bulky(400, 1000)
	p := newProducer(w, topic, "none")
	deliver(w, p, all[:1])
	w.Fake.Fault(failProduce(kerr.RequestTimedOut, 1))
	attempts := 0
	hangUpIf(w, func(r kmsg.Request) bool {
		if firstBatch(r) == nil {
			return false
		}
		attempts++
		return attempts == 2 || attempts == 3
	})
	deliver(w, p, all[1:])
	wantLoggedOnce(w, shrinkWarning)
	wantOnce(w, topic, all)
}

func TestABrokerThatHangsUpOnEverythingCostsNoMessage(t *testing.T) {
	t.Parallel()
	w := kafkatest.Fake(t, kfake.NumBrokers(1))
	topic := w.Topic(t, 1)
	var attempts atomic.Int32
	hangUpIf(w, func(kmsg.Request) bool { return attempts.Add(1) <= 2*hangUpsToRefuse })
	all := bulky(1, 100_000)
	deliver(w, newProducer(w, topic, "none"), all)
	wantOnce(w, topic, all)
}

// wantFatal checks that Produce gives up, and says why.
func wantFatal(w *kafkatest.World, p *Producer, text string) {
	w.T.Helper()
	ctx, cancel := context.WithTimeout(w.T.Context(), kafkatest.Timeout)
	defer cancel()
	refused, err := p.Produce(ctx, messages(100))
	if len(refused) > 0 || err == nil || !strings.Contains(err.Error(), text) {
		w.T.Errorf("got %v and %d refusals, want an error with %q", err, len(refused), text)
	}
}

func TestProducerStopsAtWhatNoRetryCures(t *testing.T) {
	w := kafkatest.Fake(t)
	topic := w.Topic(t, 3)
	for code, advice := range map[*kerr.Error]string{
		kerr.UnsupportedCompressionType:  "output.compression",
		kerr.UnsupportedForMessageFormat: "output.compression",
		kerr.InvalidTimestamp:            "clock",
		kerr.InvalidTopicException:       "output.topic",
		kerr.InvalidRequiredAcks:         "acks=all",
		kerr.InvalidRequest:              "broker's log",
		kerr.PolicyViolation:             "policies",
	} {
		failure := w.Fake.Fault(failProduce(code, -1))
		wantFatal(w, newProducer(w, topic, "lz4"), advice)
		failure.Remove()
	}
}
