package conn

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

	// ErrClosed means that the client, or a group of it, has been closed.
	ErrClosed = errors.New("the connection to Kafka is closed")
	// ErrTimeout means that a broker has been silent for too long.
	ErrTimeout = errors.New("no answer in time")
	// ErrTooOld means that a broker knows no usable version of a request.
	ErrTooOld = errors.New("Kafka 0.11 or later is needed") //nolint:staticcheck // a name
)

// CodeError turns an error code of the protocol into an error, or nil.
func CodeError(code int16) error {
	err := kafkago.Error(code)
	switch err {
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

// A Setting is a part of Config that a broker can be at odds with.
type Setting int

// The settings that a RefusedError blames.
const (
	SettingTLS  Setting = iota // whether TLS is used, and whom it trusts
	SettingCert                // the client's certificate
	SettingSASL
)

// RefusedError means that a broker is up, but it and the client do not accept
// each other. Waiting alone will not help.
type RefusedError struct {
	Setting Setting
	Err     error
}

func (e *RefusedError) Error() string { return e.Err.Error() }
func (e *RefusedError) Unwrap() error { return e.Err }

func refusal(setting Setting, format string, args ...any) error {
	return &RefusedError{setting, fmt.Errorf(format, args...)}
}

func isRefusal(err error) bool {
	_, ok := errors.AsType[*RefusedError](err)
	return ok
}
