// Package deadletter describes a record that is set aside: for good, with the reason, or to wait for a master row.
package deadletter

import (
	"fmt"
	"strings"
	"time"
)

// A Reason is a value of the column enrichd.dead_letters.reason.
type Reason string

// The reasons.
const (
	Malformed Reason = "malformed"
	TooLarge  Reason = "too_large"
	BadValue  Reason = "bad_value"
	NoMatch   Reason = "no_match"
	Rejected  Reason = "rejected"
	Late      Reason = "late"
)

// Reasons lists them all.
var Reasons = []Reason{Malformed, TooLarge, BadValue, NoMatch, Rejected, Late}

// A Cause says why a record is a dead letter.
type Cause struct {
	Reason Reason
	Detail string
}

// Because returns a cause whose detail is short and can be stored as text, whatever the arguments hold.
func Because(reason Reason, format string, args ...any) *Cause {
	const most = 1000
	detail := fmt.Sprintf(format, args...)
	if len(detail) > most {
		detail = detail[:most] + "..."
	}
	const replacement = "\uFFFD"
	detail = strings.ToValidUTF8(detail, replacement)
	detail = strings.ReplaceAll(detail, "\x00", replacement)
	return &Cause{Reason: reason, Detail: detail}
}

// A Letter is a row of enrichd.dead_letters.
type Letter struct {
	Cause
	Envelope
}

// A Wait says what a record waits for, and for how long.
type Wait struct {
	Lookup     string
	Key        string // the lookup's key, not the message's
	RowsSeen   int64  // a hash of the master rows that the key had, none of which matched; 0 if it had none
	Since, Due time.Time
}

// A Waiting is a row of enrichd.waiting. Its Key is the Wait's; the message's is Message.Key.
type Waiting struct {
	Wait
	Envelope
}

// An Envelope is the record, or the result of a stream join, that is set aside.
type Envelope struct {
	Message            // of a result, the base record's
	Joined  []*Message // of a result, those of the later streams; nil where a left join found none
}

// A Message is one from Kafka, with its own bytes. As JSON it is an element of the column joined,
// whose form is documented: a field may be added, and none changed.
type Message struct {
	Stream    string `json:"stream"`
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Offset    int64  `json:"offset"`
	Timestamp int64  `json:"timestamp"` // in milliseconds
	Key       []byte `json:"key"`
	Value     []byte `json:"value"`
	Headers   string `json:"headers"` // a JSON object
	Unfetched bool   `json:"-"`       // only its place is known so far
}

// JoinedWith returns the end of a result's detail, which names its other records.
func (e *Envelope) JoinedWith() string {
	var others []string
	for _, m := range e.Joined {
		if m != nil {
			others = append(others, fmt.Sprintf("%s at partition %d, offset %d", m.Stream, m.Partition, m.Offset))
		}
	}
	if others == nil {
		return ""
	}
	return " (joined with " + strings.Join(others, " and ") + ")"
}
