package kafka

import (
	"errors"
	"fmt"

	kafkago "github.com/segmentio/kafka-go"
)

var (
	// ErrUnknownTopic means that the cluster has no topic of that name.
	ErrUnknownTopic = errors.New("the topic does not exist")
	// ErrDenied means that the cluster's access rules forbid the request.
	ErrDenied = errors.New("access is denied")

	errClosed  = errors.New("the connection to Kafka is closed")
	errTooOld  = errors.New("Kafka 0.11 or later is needed") //nolint:staticcheck // a name
	errCorrupt = errors.New("corrupt record batch")
)

// OffsetsDeletedError means that records were deleted before they were read.
type OffsetsDeletedError struct {
	Partition Partition
	Offset    int64 // the next to read
	Start     int64 // the oldest that is left
}

func (e *OffsetsDeletedError) Error() string {
	return fmt.Sprintf("%v: offsets %d to %d were deleted before they were read", e.Partition, e.Offset, e.Start-1)
}

// OffsetAheadError means that the log is shorter than the position to read from.
type OffsetAheadError struct {
	Partition Partition
	Offset    int64 // the next to read
	End       int64 // the high watermark
}

func (e *OffsetAheadError) Error() string {
	return fmt.Sprintf("%v: the next offset to read is %d, but the log ends at %d", e.Partition, e.Offset, e.End)
}

// TruncatedError means that a new leader lacks records that have been read, as after an unclean election.
type TruncatedError struct {
	Partition Partition
	Offset    int64 // the next to read
	From      int64 // the first that is lost, and that other records may have taken since
}

func (e *TruncatedError) Error() string {
	return fmt.Sprintf("%v: offsets %d to %d were read, but the new leader has lost them", e.Partition, e.From, e.Offset-1)
}

// TopicRecreatedError means that the name now belongs to a topic with another ID.
type TopicRecreatedError struct {
	Topic string
}

func (e *TopicRecreatedError) Error() string {
	return fmt.Sprintf("topic %q was deleted and created anew", e.Topic)
}

// codeError turns an error code of the protocol into an error, or nil.
func codeError(code int16) error {
	switch err := kafkago.Error(code); err {
	case 0:
		return nil
	case kafkago.UnknownTopicOrPartition, kafkago.UnknownTopicID, kafkago.InvalidTopic:
		return ErrUnknownTopic
	case kafkago.TopicAuthorizationFailed, kafkago.GroupAuthorizationFailed, kafkago.ClusterAuthorizationFailed:
		return ErrDenied
	default:
		return err
	}
}

// leaderError rewords an error from a partition's supposed leader. That it does
// not know a topic proves nothing: it may not have heard of it yet.
func leaderError(err error) error {
	if errors.Is(err, ErrUnknownTopic) {
		return errors.New("the broker does not hold this partition")
	}
	return err
}
