// Package deadletter names why a record could not be processed.
package deadletter

import (
	"fmt"
	"strings"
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

// A Cause is a reason and its detail.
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
	return &Cause{reason, strings.ReplaceAll(strings.ToValidUTF8(detail, "\uFFFD"), "\x00", "\uFFFD")}
}

// A Letter is a record with the cause of its failure. Key and Value are the message's own bytes.
type Letter struct {
	Cause
	Stream, Topic string
	Partition     int32
	Offset        int64
	Timestamp     int64 // the message's, in milliseconds
	Key, Value    []byte
	Headers       string // a JSON object
	Unfetched     bool   // the message has yet to be fetched
}
