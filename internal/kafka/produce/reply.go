package produce

import (
	"errors"
	"fmt"
	"slices"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// applyReply acts on what a reply says of a queue's batch. A broker takes a batch whole or not at all, so one that
// it rejects for its content is narrowed down to the messages to refuse. The error is one to wait out.
func (d *delivery) applyReply(q *queue, reply *kmsg.ProduceResponse) error {
	answer := answerFor(q.partition, reply)
	if answer == nil {
		return errors.New("the broker's reply leaves it out")
	}
	code := kafkago.Error(answer.ErrorCode)
	// Older brokers call a batch corrupt if it brings a message without a key to a compacted topic.
	maybeInvalid := code == kafkago.InvalidMessage && reply.Version < invalidRecordFrom
	lacksKey := func(i int32) bool { return d.messages[i].Key == nil }
	switch {
	case code == 0:
		q.advance()
	case code == kafkago.MessageSizeTooLarge, code == kafkago.RecordListTooLarge:
		d.narrowTooLarge(q)
	case code == kafkago.InvalidRecord, maybeInvalid && slices.ContainsFunc(q.batch, lacksKey):
		d.narrowInvalid(q, answer)
	default:
		return conn.CodeError(answer.ErrorCode)
	}
	return nil
}

func answerFor(partition int32, reply *kmsg.ProduceResponse) *kmsg.ProduceResponseTopicPartition {
	if len(reply.Topics) != 1 {
		return nil
	}
	answers := reply.Topics[0].Partitions
	for i := range answers {
		if answers[i].Partition == partition {
			return &answers[i]
		}
	}
	return nil
}

// narrowTooLarge halves the batch, or refuses its only message.
func (d *delivery) narrowTooLarge(q *queue) {
	if len(q.batch) > 1 {
		q.maxBatchBytes = q.batchBytes / 2
		return
	}
	index := q.batch[0]
	d.refuse(index, fmt.Errorf("the message has %d bytes, more than topic %q takes (see its max.message.bytes)",
		d.messages[index].size(), d.topic))
	q.advance()
}

// narrowInvalid refuses the messages that the broker names. If it names none, it halves the batch, or refuses its
// only message.
func (d *delivery) narrowInvalid(q *queue, answer *kmsg.ProduceResponseTopicPartition) {
	if d.refuseNamed(q, answer.ErrorRecords) {
		return
	}
	if len(q.batch) > 1 {
		q.maxCount = len(q.batch) / 2
		return
	}
	d.refuseInvalid(q.batch[0], answer.ErrorMessage)
	q.advance()
}

// refuseNamed takes the messages that the broker blames out of the batch, and
// reports whether there were any.
func (d *delivery) refuseNamed(q *queue, named []kmsg.ProduceResponseTopicPartitionErrorRecord) bool {
	bad := make([]bool, len(q.batch))
	for _, n := range named {
		if at := int(n.RelativeOffset); at >= 0 && at < len(bad) {
			bad[at] = true
			d.refuseInvalid(q.batch[at], n.ErrorMessage)
		}
	}
	q.drop(bad)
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
