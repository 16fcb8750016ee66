package status

import "time"

// A DeadLetter is a row of enrichd.dead_letters. Its key and value may be cut short.
type DeadLetter struct {
	ID                 int64
	Stream, Topic      string
	Partition          int32
	Offset             int64
	Key, Value         []byte // nil for null
	KeySize, ValueSize int64
	Headers            string // a JSON object, or "" if it is too large to list
	Reason, Detail     string
	CreatedAt          time.Time
}

// A DeadLetterQuery asks for a page of dead letters, newest first.
type DeadLetterQuery struct {
	Reason string // "" for all
	Before int64  // an ID; 0 for the first page
	Limit  int
}

// A ReplayQuery chooses dead letters to run again. Each field that is set narrows the choice.
type ReplayQuery struct {
	Reason string
	IDs    []int64
	IDRange
}

// An IDRange is the dead letters between two IDs. 0 leaves an end open.
type IDRange struct {
	After  int64 `json:"after"`
	Before int64 `json:"before"`
}

// Replayed says what became of them.
type Replayed struct {
	Replayed int64 `json:"replayed" doc:"They will be run again within a few seconds."`
	Skipped  int64 `json:"skipped" doc:"They cannot be run again: input records of a stream join, and messages that were not kept."` //nolint:lll // a tag cannot be wrapped

	Next *IDRange `json:"next,omitempty" doc:"Present if more are left: repeat the request with these keys added."`
}
