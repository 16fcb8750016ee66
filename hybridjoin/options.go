package hybridjoin

import (
	"context"
	"time"
)

// A ProbeKind is a way to read the master.
type ProbeKind string

const (
	// Keys reads the rows of the oldest keys in the queue.
	Keys ProbeKind = "keys"
	// Range reads the rows that follow the oldest key, as the paper does. It needs a RangeMaster.
	Range ProbeKind = "range"
)

// Settings are what can change while a Join runs.
type Settings struct {
	HotBytes     int64     // H_R; 0 turns stream-probing off
	WaitingBytes int64     // H_S, the queue, and what the caller has counted with Hold
	Probe        ProbeKind // Keys if empty, or if the master has no ranges
	ProbeRows    int       // d: the keys or rows of one probe; 0 is 1, which is a query for each key
	Probes       int       // how many may be in flight; 0 is 1
}

// Options are what is fixed for the life of a Join.
type Options struct {
	// MaxAge is how long rows, and misses, may be used after they were read. 0 is not "for ever":
	// a tuple then gets only rows that were read after it was added, so H_R never answers.
	MaxAge time.Duration
	// MaxLag, if set, is for a caller that invalidates what changes. Rows older than this are used only
	// while the time last given to Vouch is not, so a caller that falls silent cannot leave them stale.
	MaxLag time.Duration
	// MaxRows is the most rows that one key may have. With 0 or less it is 100,000, and it is never over 2^31-2.
	MaxRows int
	// BufferBytes bounds the rows of one probe, unless they are all of one key. With 0 or less it is 4 MiB.
	BufferBytes int
	// Retry is called on a probe's goroutine when its query has failed. It waits and returns nil
	// to have the query run again, or returns the error for Collect. Without it a failure is final.
	Retry func(ctx context.Context, err error, failures int) error
}

// Stats are a Join's totals since it was made, and its present state.
type Stats struct {
	Tuples      int64 // added
	Hits        int64 // w_N: answered from H_R
	Keys, Range ProbeStats
	Timings     Timings

	Settings      Settings // in force
	HotBytes      int64    // in use
	WaitingBytes  int64    // in use
	WaitingTuples int

	// Sizes, going by the rows of the latest probes.
	KeyBytes      int64 // what H_S counts for a key with one tuple
	HotEntryBytes int64 // what H_R counts for a key with its rows
	MaxProbeKeys  int   // the keys whose rows fit in BufferBytes
}

// ProbeStats are the totals of one kind of probe.
type ProbeStats struct {
	Probes   int64
	Rows     int64 // loaded
	Keys     int64 // resolved
	Released int64 // w_S: tuples
	Time     time.Duration
}
