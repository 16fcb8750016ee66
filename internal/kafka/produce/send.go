package produce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
)

const (
	oldestProduce     = 3 // the first with record batches
	oldestZstdProduce = 7
	invalidRecordFrom = 8  // the first that tells an invalid record from a corrupt one
	newestProduce     = 11 // later ones differ in transactions and in how they name topics

	allReplicas      = -1
	fullRequestBytes = 1 << 20 // no further batch is added to a request of this size
)

type requestBuffers struct{ batches, request []byte }

var requestPool = sync.Pool{New: func() any { return new(requestBuffers) }}

// drain sends outboxes to their leader until each is empty or has failed.
func (d *delivery) drain(ctx context.Context, leader *conn.Broker, outboxes []*outbox) (first error) {
	for len(outboxes) > 0 {
		buffers := requestPool.Get().(*requestBuffers)
		batches := d.fill(outboxes, buffers)
		reply, err := d.send(ctx, leader, batches, buffers)
		if err != nil {
			return err // without the buffers, which the connection may still be reading
		}
		if cap(buffers.request) <= 2*fullRequestBytes {
			requestPool.Put(buffers)
		}
		sent := outboxes[:len(batches)]
		outboxes = outboxes[len(batches):]
		for _, o := range sent {
			if err := d.settle(o, reply); err != nil {
				first = cmp.Or(first, fmt.Errorf("%v: %w", kafka.Partition{Topic: d.topic, Index: o.partition}, conn.LeaderError(err)))
			} else if !o.done() {
				outboxes = append(outboxes, o)
			}
		}
	}
	return first
}

// fill encodes a batch from each of the first outboxes, until they make a full request.
func (d *delivery) fill(outboxes []*outbox, buffers *requestBuffers) (batches []kmsg.ProduceRequestTopicPartition) {
	encoder := <-d.encoders
	defer func() { d.encoders <- encoder }()
	buffers.batches = buffers.batches[:0]
	for _, o := range outboxes {
		o.cut(d.messages)
		start := len(buffers.batches)
		buffers.batches = encoder.encode(buffers.batches, d.codec, d.messages, o.batch, o.batchBytes)
		batches = append(batches, kmsg.ProduceRequestTopicPartition{Partition: o.partition, Records: buffers.batches[start:]})
		if len(buffers.batches) >= fullRequestBytes {
			break
		}
	}
	return batches
}

func (p *Producer) send(ctx context.Context, leader *conn.Broker, batches []kmsg.ProduceRequestTopicPartition, buffers *requestBuffers) (*kmsg.ProduceResponse, error) {
	wait := 2 * p.client.Timeout() // for the replicas; longer than a cluster takes to give up on a dead one
	request := kmsg.NewPtrProduceRequest()
	request.Acks, request.TimeoutMillis = allReplicas, int32(wait.Milliseconds())
	request.Topics = []kmsg.ProduceRequestTopic{{Topic: p.topic, Partitions: batches}}
	oldest := int16(oldestProduce)
	if p.codec == codec.Zstd {
		oldest = oldestZstdProduce
	}
	reply, err := leader.SendBuffered(ctx, &buffers.request, wait, request, oldest, newestProduce)
	if err != nil {
		return nil, err
	}
	return reply.(*kmsg.ProduceResponse), nil
}

// settle applies the reply to an outbox's batch. A broker takes a batch whole or not
// at all. The error is one to wait out.
func (d *delivery) settle(o *outbox, reply *kmsg.ProduceResponse) error {
	var answers []kmsg.ProduceResponseTopicPartition
	if len(reply.Topics) == 1 {
		answers = reply.Topics[0].Partitions
	}
	at := slices.IndexFunc(answers, func(a kmsg.ProduceResponseTopicPartition) bool { return a.Partition == o.partition })
	if at < 0 {
		return errors.New("the broker's reply leaves it out")
	}
	answer := &answers[at]
	code := kafkago.Error(answer.ErrorCode)
	tooLarge := code == kafkago.MessageSizeTooLarge || code == kafkago.RecordListTooLarge
	invalid := code == kafkago.InvalidRecord || code == kafkago.InvalidMessage && reply.Version < invalidRecordFrom &&
		slices.ContainsFunc(o.batch, func(i int32) bool { return d.messages[i].Key == nil })

	switch {
	case code == 0:
		o.advance()
	case !tooLarge && !invalid:
		return conn.CodeError(answer.ErrorCode)
	case invalid && d.refuseNamed(o, answer.ErrorRecords):
	case tooLarge && len(o.batch) > 1:
		o.room = o.batchBytes / 2
	case len(o.batch) > 1:
		o.window = len(o.batch) / 2
	case tooLarge:
		size := d.messages[o.batch[0]].size()
		d.refuse(o.batch[0], fmt.Errorf("the message has %d bytes, more than topic %q takes (see its max.message.bytes)", size, d.topic))
		o.advance()
	default:
		d.refuseInvalid(o.batch[0], answer.ErrorMessage)
		o.advance()
	}
	return nil
}

// refuseNamed takes the messages that the broker blames out of the batch, and
// reports whether there were any.
func (d *delivery) refuseNamed(o *outbox, named []kmsg.ProduceResponseTopicPartitionErrorRecord) bool {
	bad := make([]bool, len(o.batch))
	for _, n := range named {
		if at := int(n.RelativeOffset); at >= 0 && at < len(bad) {
			bad[at] = true
			d.refuseInvalid(o.batch[at], n.ErrorMessage)
		}
	}
	o.drop(bad)
	return slices.Contains(bad, true)
}

func (d *delivery) refuseInvalid(index int32, brokerSays *string) {
	reason := "it is invalid"
	if brokerSays != nil && *brokerSays != "" {
		reason = *brokerSays
	} else if d.messages[index].Key == nil {
		reason = "it has no key, which a compacted topic demands"
	}
	d.refuse(index, fmt.Errorf("topic %q refuses the message: %s", d.topic, reason))
}
