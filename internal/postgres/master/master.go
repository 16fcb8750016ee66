// Package master declares what a pipeline needs of masterdata beyond its public API.
//
// The values that masterdata returns have these methods too, and Of gets at them by a type assertion, as one does
// for an http.Flusher. They are declared here so that they can use internal types, and change from release to release.
package master

import (
	"context"
	"time"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Of returns the pipeline's view of what masterdata.Open has returned. It gives nil for nil,
// and panics for anything else.
func Of(db any) DB {
	if db == nil {
		return nil
	}
	return db.(DB)
}

// A DB is the master database. All lookups share its connections. It is safe for concurrent use.
type DB interface {
	// Close closes the connections.
	Close()
	// Local reports whether the server is on this machine.
	Local() bool
	// Describe finds a table, partitioned table, view or materialised view, named as in SQL.
	// With an error, the Table is nil.
	Describe(ctx context.Context, name string) (Table, error)

	// CheckFollow returns a pg.Problem if the mode cannot work on this server, for this user, by this route.
	CheckFollow(ctx context.Context, mode FollowMode) error
	// Follow keeps the caches fresh until ctx ends, and connects again whenever it must.
	// It tells report which caches it cannot vouch for at present, and why.
	Follow(ctx context.Context, mode FollowMode, subscriptions []Subscription, report func(warnings []string))
}

// A Table is a master table as one lookup uses it. Set it up with Key, the Select methods and Where, and then call
// Prepare. After that it does not change, and is safe for concurrent use.
//
// A mismatch between the pipeline and the table is a pg.Problem. Any other error is a failure to ask the server.
type Table interface {
	// Key adds a column to the key. The zone is that of times in its values that have no offset.
	Key(column string, zone *time.Location) error
	// KeyType returns the type of a column that Key takes, and nil for any other.
	KeyType(column string) *pg.Type
	// Select returns the index of a column in the tuples of this table. The name "" is the whole row, as JSON.
	Select(column string) (int, error)
	// SelectCopy is Select for a value that goes untouched to a column or key of a type. If that is the column's own,
	// the value arrives equal. Expressions must not look into it.
	SelectCopy(column string, to *pg.Type) (int, error)
	// SelectTime is Select for a column that must hold dates or times.
	SelectTime(column string) (int, error)
	// Where sets a condition in SQL that rows must meet, and has the server check it.
	Where(ctx context.Context, condition string) error
	// Match makes each probe a query for each record's values, and has the server check it and infer their types.
	// It comes after Where, and replaces an earlier Match. With it, the key may have no columns.
	Match(ctx context.Context, m Match) (warnings []string, err error)
	// ValueType returns the type that Match has inferred for a value, or nil.
	ValueType(name string) *pg.Type
	// Value adds one of the values of Match. AppendKey takes it after the key's, in the order of these calls.
	// The SQL runs in the zone of the first value that it takes as a time, or else of the first that it uses.
	Value(name string, zone *time.Location)
	// ValidAt adds an instant as the last value, and to Match the condition from <= instant < to. A null end is open.
	// The columns are as for SelectTime, and in the zone if they have none.
	ValidAt(from, to string, zone *time.Location) error
	// Prepare makes sure that the key has an index, and that the probes run. It may have a warning to give.
	Prepare(ctx context.Context) (warning string, err error)
	// CheckRowSecurity returns a warning for each table on the way to the rows that has row-level security.
	CheckRowSecurity(ctx context.Context) (warnings []string, err error)

	// Inserter returns what makes rows of the key's columns and some others. It comes after Prepare.
	Inserter(ctx context.Context, columns []string) (Inserter, error)

	// Master returns the table for a hybridjoin.Join. Each row is a value.Tuple of the selected columns.
	// It has ranges if a B-tree is ordered by the key and Go can tell which keys are equal.
	Master() hybridjoin.Master
	// AppendKey appends the key that values make, given in the order of the calls of Key. If no row can have it,
	// because a value is null or a number that its column cannot hold, possible is false.
	AppendKey(dst []byte, values []value.Value) (_ []byte, possible bool, err error)
	// KeyForm returns a text that differs between tables whose keys, as AppendKey makes them, may differ.
	KeyForm() string
	// Retry waits out a failed probe. It is meant for hybridjoin.Options.
	Retry(ctx context.Context, err error, failures int) error

	// Outage returns why probes fail at present, or nil.
	Outage() error
	// PoolWait returns how long probes have waited for a connection, in all.
	PoolWait() time.Duration
	// RoundTrip returns how long a probe takes that has nothing to do.
	RoundTrip(ctx context.Context) (time.Duration, error)
	// Survey reads the server's statistics. A view has none, and is taken for a large table in no order.
	Survey(ctx context.Context) (Survey, error)

	// CheckFollow returns a pg.Problem if the table cannot be followed or is not set up.
	// It needs the whole key, but not Prepare.
	CheckFollow(ctx context.Context, mode FollowMode) (warning string, err error)
	// FollowSQL returns the statements with which the table's owner sets it up. They may be run more than once.
	// It needs the whole key, but not Prepare.
	FollowSQL(mode FollowMode) (string, error)
}

// A Match is SQL that chooses among the rows of a key. It refers to a record's values as @name.
type Match struct {
	Where string // a condition, or ""
	First string // as after ORDER BY; "" keeps all rows
}
