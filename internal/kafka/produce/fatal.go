package produce

import (
	"errors"
	"fmt"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/codec"
)

// A fatalError is a failure that no retry cures, and that any other message would meet too.
type fatalError struct {
	cause  error
	advice string
}

func (e *fatalError) Error() string { return fmt.Sprintf("%v; %s", e.cause, e.advice) }
func (e *fatalError) Unwrap() error { return e.cause }

func isFatal(err error) bool {
	_, ok := errors.AsType[*fatalError](err)
	return ok
}

const changeCompression = "set output.compression to gzip or none"

// failure returns the error for an answer that blames no message.
func (p *Producer) failure(answer *kmsg.ProduceResponseTopicPartition, throttled bool) error {
	code := kafkago.Error(answer.ErrorCode)
	advice := p.advice(code, throttled)
	cause := conn.LeaderError(conn.CodeError(answer.ErrorCode))
	if advice != "" {
		cause = fmt.Errorf("it refuses to write: %s (error %d)", code.Title(), answer.ErrorCode)
	}
	if answer.ErrorMessage != nil && *answer.ErrorMessage != "" {
		cause = fmt.Errorf("%w: %s", cause, *answer.ErrorMessage)
	}
	if advice != "" {
		return &fatalError{cause, advice}
	}
	if code == kafkago.TopicAuthorizationFailed {
		p.session.reconsider() // the ACL that ends this wait also allows a producer ID
	}
	return cause
}

// advice says what to do about a fatal code, and is "" for any other. A denial is not fatal: ACLs reach brokers late,
// and are often replaced by deleting them first.
func (p *Producer) advice(code kafkago.Error, throttled bool) string {
	switch code {
	case kafkago.UnsupportedCompressionType:
		return changeCompression
	case kafkago.UnsupportedForMessageFormat:
		if p.compression != codec.None { // Event Hubs says so of a codec that it lacks
			return changeCompression + ", and see the topic's message.format.version"
		}
		return "see the topic's message.format.version"
	case kafkago.InvalidTimestamp:
		return "check this machine's clock, and the topic's message.timestamp.before.max.ms and after.max.ms"
	case kafkago.InvalidTopic:
		return "clients cannot write to this topic, so change output.topic"
	case kafkago.InvalidRequiredAcks:
		return "enrichd needs a broker that allows acks=all"
	case kafkago.UnsupportedVersion, kafkago.InvalidRequest:
		return "see the broker's log for what it does not support"
	case kafkago.PolicyViolation:
		if !throttled { // or else the policy is a quota
			return "see the cluster's policies for this topic"
		}
	}
	return ""
}

// tooOld returns the error for a broker that knows no usable version of the request.
func (p *Producer) tooOld(l *leader, err error) error {
	if p.compression == codec.Zstd {
		return &fatalError{fmt.Errorf("broker %s takes no zstd, which needs Kafka 2.1", l.address), changeCompression}
	}
	return &fatalError{err, "upgrade the broker"}
}
