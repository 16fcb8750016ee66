package produce

import (
	"errors"
	"fmt"
	"slices"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// maxRestarts is how often a sequence may start again without an acknowledgement before idempotence is given up.
const maxRestarts = 4

// applyReply acts on what a reply says of a queue's batch, which was alone in its request or not. A broker takes a
// batch whole or not at all, so one that it rejects for its content is narrowed down to the messages to refuse. The
// error is fatal, or one to wait out.
func (d *delivery) applyReply(q *queue, reply *kmsg.ProduceResponse, alone bool) error {
	answer := answerFor(q.partition, reply)
	if answer == nil {
		q.doubt()
		return errors.New("its reply leaves the partition out")
	}
	code := kafkago.Error(answer.ErrorCode)
	// Older brokers call a batch corrupt if it brings a message without a key to a compacted topic.
	maybeInvalid := code == kafkago.InvalidMessage && reply.Version < invalidRecordFrom
	lacksKey := func(i int32) bool { return d.messages[i].Key == nil }
	idempotent := q.stamp.identity != anonymous
	switch {
	case code == 0, code == kafkago.DuplicateSequenceNumber && idempotent:
		q.acknowledge()
		d.progressed.Store(true)
	case code == kafkago.MessageSizeTooLarge, code == kafkago.RecordListTooLarge:
		d.narrowTooLarge(q, alone)
	case code == kafkago.InvalidRecord, maybeInvalid && slices.ContainsFunc(q.batch, lacksKey):
		d.narrowInvalid(q, answer)
	case code == kafkago.InvalidTimestamp && !q.retry.restamped: // the batch may have aged in an outage
		q.retry.restamped = true
		q.stamp.millis = 0
	case idempotent && code == kafkago.ClusterAuthorizationFailed:
		d.session.fallBack(q.stamp.identity, errIdempotenceDenied)
		q.forgetDoubts()
	case idempotent && code == kafkago.UnsupportedForMessageFormat:
		d.session.fallBack(q.stamp.identity, code)
		q.forgetDoubts()
	case idempotent && isAboutSequence(code):
		d.restartSequence(q, code)
	default:
		q.doubt() // even "not the leader" can follow a write
		return d.failure(answer, reply.ThrottleMillis > 0)
	}
	return nil
}

func isAboutSequence(code kafkago.Error) bool {
	switch code {
	case kafkago.OutOfOrderSequenceNumber, kafkago.UnknownProducerId,
		kafkago.InvalidProducerEpoch, kafkago.ProducerFenced, kafkago.InvalidProducerIDMapping:
		return true
	}
	return false
}

// restartSequence prepares the next attempt after a broker has refused a batch's identity or sequence number. Like
// Java's producer, it starts a new epoch if the broker has lost the sequence. Otherwise, or if that has not helped,
// it takes a new ID.
func (d *delivery) restartSequence(q *queue, code kafkago.Error) {
	if code == kafkago.OutOfOrderSequenceNumber && q.tryOtherLength() {
		return
	}
	if q.retry.restarts == 0 {
		d.client.Log().Warn("a broker has lost the producer's sequence; starting a new one",
			"topic", d.topic, "partition", q.partition, "cause", code)
	}
	sequenceIsLost := code == kafkago.OutOfOrderSequenceNumber || code == kafkago.UnknownProducerId
	switch {
	case q.retry.restarts >= maxRestarts:
		d.session.fallBack(q.stamp.identity, code)
	case q.retry.restarts == 0 && sequenceIsLost:
		d.session.bumpEpoch(q.stamp.identity)
	default:
		d.session.dropID(q.stamp.identity)
	}
	q.retry.restarts++
	q.forgetDoubts()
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

// narrowTooLarge halves the batch, or refuses its only message. A service that limits whole requests may blame
// every batch in one, so a message is refused only if it was alone.
func (d *delivery) narrowTooLarge(q *queue, alone bool) {
	switch {
	case len(q.batch) > 1:
		q.maxBatchBytes = q.batchBytes / 2
		q.recut()
	case !alone:
		q.retry.alone = true
	default:
		d.refuseOnly(q, fmt.Errorf("the message has %d bytes, more than topic %q takes (see its max.message.bytes)",
			d.messages[q.batch[0]].Size(), d.topic))
	}
}

// narrowInvalid refuses the messages that the broker names. If it names none, it halves the batch, or refuses its
// only message.
func (d *delivery) narrowInvalid(q *queue, answer *kmsg.ProduceResponseTopicPartition) {
	if d.refuseNamed(q, answer.ErrorRecords) {
		return
	}
	if len(q.batch) > 1 {
		q.maxCount = len(q.batch) / 2
		q.recut()
		return
	}
	d.refuseOnly(q, d.invalid(q.batch[0], answer.ErrorMessage))
}

// refuseNamed takes the messages that the broker blames out of the batch, and
// reports whether there were any.
func (d *delivery) refuseNamed(q *queue, named []kmsg.ProduceResponseTopicPartitionErrorRecord) bool {
	bad := make([]bool, len(q.batch))
	for _, n := range named {
		if at := int(n.RelativeOffset); at >= 0 && at < len(bad) {
			bad[at] = true
			d.refuse(q.batch[at], d.invalid(q.batch[at], n.ErrorMessage))
		}
	}
	if !slices.Contains(bad, true) {
		return false
	}
	d.abandon(q)
	q.drop(bad)
	return true
}

func (d *delivery) invalid(index int32, brokerSays *string) error {
	reason := "it is invalid"
	if brokerSays != nil && *brokerSays != "" {
		reason = *brokerSays
	} else if d.messages[index].Key == nil {
		reason = "it has no key, which a compacted topic demands"
	}
	return fmt.Errorf("topic %q refuses the message: %s", d.topic, reason)
}
