package flow

import (
	"strconv"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// An Origin is where the records of an input come from: messages that were just [Fetched], records that were [Stored]
// to wait, or the results of a stream join, each of which counts as a record from there on.
// It stays in memory until it is committed, because any of its records may yet become a dead letter.
type Origin interface {
	// Len returns the number of records.
	Len() int
	// Progress returns what committing the records from one up to another does to the stored state.
	Progress(from, to int) store.Progress
	// Envelope returns record i as it is stored, to wait or as a dead letter.
	Envelope(i int) deadletter.Envelope
	// AppendName appends what tells record i from all others, also when it is read again: its messages' places.
	AppendName(dst []byte, i int) []byte
	// Partition returns the partition of record i, or of a result's base record.
	Partition(i int) int32
	// Place returns where record i stands among the changes to an upsert key. Its Millis is negative if it is not known.
	Place(i int) store.Place
	// Size returns the bytes that the origin keeps alive.
	Size() int
	// Release says that all records are committed, or given up with their lease.
	Release()
}

// Timestamped is the origin of records that are read from their topic for the first time.
// Only those count as records in the status, and have a latency.
type Timestamped interface {
	// ReadAt returns when the records were taken from their feed.
	ReadAt() time.Time
	// Timestamp returns the Kafka timestamp of record i, or of one near it.
	Timestamp(i int) int64
}

// An Input is what all pieces of a batch share.
type Input struct {
	Origin
	// Flush says that nothing is known to follow, so that holding the input back for more would only add latency.
	Flush bool

	actions []Action // by record; nil if all are Insert

	throttle *Throttle // nil if the input is of a usual size
	excess   int       // bytes, as counted there

	encoding encoding
}

// An Action is what a record asks of the output.
type Action uint8

// The actions.
const (
	Insert  Action = iota
	Delete         // an upsert removes the row of its key
	Partial        // some field is left out as unchanged, or withheld
)

// MayLackFields reports whether a record's fields may be of the kind value.Unchanged.
func (a Action) MayLackFields() bool { return a != Insert }

// Action returns the action of a record.
func (in *Input) Action(record int32) Action {
	if in.actions == nil {
		return Insert
	}
	return in.actions[record]
}

// SetAction is for the stage that makes the input.
func (in *Input) SetAction(record int, action Action) {
	if in.actions == nil {
		in.actions = make([]Action, in.Len())
	}
	in.actions[record] = action
}

// Letter returns a record as a dead letter.
func (in *Input) Letter(record int, cause *deadletter.Cause) deadletter.Letter {
	return deadletter.Letter{Cause: *cause, Envelope: in.Envelope(record)}
}

// SizeWithPiece returns the origin's bytes that count with a piece that ends at a record.
// They all count with the last piece, which is freed last.
func (in *Input) SizeWithPiece(to int) int {
	if to < in.Len() {
		return 0
	}
	return in.Size()
}

// Release tells the origin and the throttle that all records are committed, or given up with their lease.
func (in *Input) Release() {
	in.Origin.Release()
	if in.throttle != nil {
		in.throttle.release(in.excess)
	}
}

// NoPlace stands in a name for the message that a left join did not find.
const NoPlace = "/-"

// AppendPlace appends a message's part of a name.
func AppendPlace(dst []byte, topic string, partition int32, offset int64) []byte {
	dst = append(dst, '/')
	dst = append(dst, topic...)
	dst = strconv.AppendInt(append(dst, ':'), int64(partition), 10)
	return strconv.AppendInt(append(dst, ':'), offset, 10)
}
