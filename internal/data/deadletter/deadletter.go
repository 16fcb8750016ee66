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

// A Cause is a reason and its detail, or else what the record waits for.
type Cause struct {
	Reason Reason
	Detail string
	Wait   *Wait
}

// A Wait is the rest of a row of enrichd.waiting.
type Wait struct {
	Lookup     string
	Key        string
	RowsSeen   int64
	Since, Due time.Time
}

// Because returns a cause whose detail is short and can be stored as text, whatever the arguments hold.
func Because(reason Reason, format string, args ...any) *Cause {
	const most = 1000
	detail := fmt.Sprintf(format, args...)
	if len(detail) > most {
		detail = detail[:most] + "..."
	}
	return &Cause{Reason: reason, Detail: strings.ReplaceAll(strings.ToValidUTF8(detail, "\uFFFD"), "\x00", "\uFFFD")}
}

// A Letter is a record, or a result of a stream join, with the cause for which it is set aside.
type Letter struct {
	Cause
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
func (l *Letter) JoinedWith() string {
	var others []string
	for _, m := range l.Joined {
		if m != nil {
			others = append(others, fmt.Sprintf("%s at partition %d, offset %d", m.Stream, m.Partition, m.Offset))
		}
	}
	if others == nil {
		return ""
	}
	return " (joined with " + strings.Join(others, " and ") + ")"
}
