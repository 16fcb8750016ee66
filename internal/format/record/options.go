package record

import (
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/registry"
)

// Options say how a stream's messages are written, and what the output can do with them.
type Options struct {
	Format           string // "json" (or empty), "avro" or "protobuf"
	Debezium         bool
	Flat             bool   // with Debezium: the events have been flattened by ExtractNewRecordState
	KeyFormat        string // "auto" (or empty), "string", "json", "int32", "int64" or "bytes"
	KeyUse           KeyUse
	NaN              string           // "refuse" (or empty), "as_null" or "keep"
	Registry         *registry.Client // nil if none is configured
	DeleteTombstones bool
	Upsert           bool  // some output has an upsert_key
	AlsoAppends      bool  // with Upsert: another output has none, and keeps a delete event as a row
	KeyFields        []int // the layout's fields that upsert_key's columns use
	CompositeKey     bool  // upsert_key has several columns
	PlainJSON        bool  // values are JSON, whatever Format says
	Withholds        bool  // a field that cannot be had is value.OfWithheld, and the caller refuses it where it is used
	Vital            []int // with Withholds: fields without which, like KeyFields, there is no record

	origin *origin // set by NewDecoder, for all its sources
}

// A KeyUse says what the pipeline takes the messages' keys for, and so which of them are of no use.
type KeyUse struct {
	Text   bool // _key must be text
	Single bool // _key is compared with single values, so the text of an object, say, would match nothing
	Nested bool // a field of upsert_key may be an object or an array
}

// An Action is what a message asks of the output.
type Action uint8

// The actions.
const (
	Insert Action = iota // a row
	Delete               // only with Upsert; only KeyFields need be set
	Skip                 // a tombstone, or an event without a row
)

// Decoded is the outcome for one message. If Cause is set, the rest is zero.
type Decoded struct {
	Values    []value.Value // by the layout; valid until the decoder's next call
	Action    Action
	WholeRow  bool // of a Delete with AlsoAppends: all fields are set or withheld, since it is no tombstone
	Unchanged bool // some value is of the kind value.Unchanged
	Cause     *deadletter.Cause
}
