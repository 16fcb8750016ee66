package conn

import (
	"errors"

	kafkago "github.com/segmentio/kafka-go"
)

var (
	// ErrUnknownTopic means that the cluster has no topic of that name.
	ErrUnknownTopic = errors.New("the topic does not exist")
	// ErrDenied means that the cluster's access rules forbid the request.
	ErrDenied = errors.New("access is denied")

	// ErrClosed means that the client, or a group of it, has been closed.
	ErrClosed = errors.New("the connection to Kafka is closed")
	// ErrTimeout means that a broker has been silent for too long.
	ErrTimeout = errors.New("no answer in time")
	// ErrTooOld means that a broker knows no usable version of a request.
	ErrTooOld = errors.New("Kafka 0.11 or later is needed") //nolint:staticcheck // a name
)

// CodeError turns an error code of the protocol into an error, or nil.
func CodeError(code int16) error {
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

// LeaderError rewords an error from a partition's supposed leader. That it does
// not know a topic proves nothing: it may not have heard of it yet.
func LeaderError(err error) error {
	if errors.Is(err, ErrUnknownTopic) {
		return errors.New("the broker does not hold this partition")
	}
	return err
}
