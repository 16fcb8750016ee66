// Package masterdata makes a PostgreSQL table the master of a [hybridjoin.Join]. It only reads.
//
// [Open] a database, and ask it for a [Table] with a [Spec]. A Join knows keys and rows only as bytes, so the Table
// makes each key from Go values, and turns each row that the Join emits back into Go values.
// A record matches the rows that SQL's = would match, by the rules of the column's type and collation.
//
// # Keys
//
// [Table.EncodeKey] takes these Go types, types that are defined on the basic ones, pointers to any of them,
// and any [database/sql/driver.Valuer]:
//
//	nil                  null; so is a nil pointer or a nil []byte
//	bool                 for boolean
//	integers and floats  for any number; a float is its shortest decimal, so 0.1 equals the numeric 0.1
//	string               for any type, as text: "12.50", "2026-03-04T05:06:07Z", a UUID, an enum's label
//	[]byte               for bytea only
//	time.Time            for timestamptz its instant; for date, timestamp and time its own wall clock
//	json.RawMessage      the value that it spells; an array is for an array, and an object for jsonb
//
// Numbers are compared exactly, and never rounded to fit a column: 7, 7.0 and "7" are one key of an integer column,
// and 7.5 matches nothing. Give a numeric that has more digits than a float64 as a string. Times are cut to
// microseconds. A time in a string is in ISO 8601, and in UTC unless it has an offset. The empty string is null,
// except for text and other types that spell a value so, such as ltree. As in SQL, a key with a null matches no row.
//
// # Rows
//
// [Table.DecodeRow] gives each column as the Go type for its SQL type, or for the base type of its domain:
//
//	NULL                          nil
//	boolean                       bool
//	smallint, integer, bigint     int64
//	real                          float32
//	double precision              float64
//	numeric                       string, with every digit and its scale: "2.50", "NaN"
//	bytea                         []byte
//	date, timestamp, timestamptz  time.Time in UTC, or else the string "infinity" or "-infinity"
//	json, jsonb, any array        json.RawMessage; JSON's null is not nil
//	char(n)                       string, without its trailing spaces
//	any other                     string, as PostgreSQL prints it with its default styles, in UTC
//
// A numeric with hundreds of zeros after its point has an exponent instead. A float's negative zero becomes zero,
// and a time after the year 290,000 is an error.
//
// # Concurrency and freshness
//
// A DB and its Tables are safe for concurrent use, and one Table may serve several Joins. Each probe is a
// transaction of its own, on a connection from the DB's pool. It leaves nothing behind in the session, so a pooler in
// transaction mode may stand in between. A Join caches rows for [hybridjoin.Options.MaxAge]; this package does not
// tell it of changes.
package masterdata

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Options are the settings of a DB. The zero value is usable.
type Options struct {
	// MaxConnections bounds the connections that all tables share. A probe in flight takes one. 0 means 4.
	MaxConnections int
	// Log is told of outages, and of a view that no index seems to serve. Nil discards that.
	Log *slog.Logger
}

const defaultConnections = 4

// Open returns a DB that connects when it is first used. The connection string is a postgres:// URL or
// key=value pairs, as libpq takes them.
func Open(connString string, options Options) (DB, error) {
	if options.MaxConnections < 0 {
		return nil, fmt.Errorf("MaxConnections is %d; it must not be negative", options.MaxConnections)
	}
	connections := min(cmp.Or(options.MaxConnections, defaultConnections), math.MaxInt32)
	pool, err := pg.NewPool(connString, connections)
	if err != nil {
		return nil, err
	}
	return &database{pool: pool, log: cmp.Or(options.Log, slog.New(slog.DiscardHandler))}, nil
}

// A DB is a database with master tables. Only this package implements it, and later releases may add methods.
type DB interface {
	// Table checks a Spec against the database: the table and its columns must exist and be readable, the
	// condition must be valid, and an index must start with a column of the key. Whether a view or a foreign table
	// has such an index cannot be told for sure, so there its absence is only logged.
	Table(ctx context.Context, spec Spec) (Table, error)
	// Close waits for the queries in flight, and closes the connections. Close the Joins first: their probes
	// fail from now on.
	Close()

	sealed()
}

// A Spec says what to read of a table. A column is found by its exact name, without quotes,
// or else by that name in lower case.
type Spec struct {
	// Name is a table, partitioned table, foreign table, view or materialised view, spelled as in SQL:
	// products, shop.products or "Shop"."Products".
	Name string
	// Key is the columns that a record must equal, at least one. They need not be unique: a key may have many rows.
	Key []string
	// Columns are those that a row holds. With none, rows are empty and tell only how many match.
	Columns []string
	// Where is an optional condition in SQL that rows must meet, such as "active and price > 0".
	// It becomes part of the queries as it is, so never build it from untrusted input.
	Where string
}

// A Table is a master table as a Spec describes it. Only this package implements it,
// and later releases may add methods.
type Table interface {
	// Master returns the table for [hybridjoin.New]. It is a [hybridjoin.RangeMaster] if a B-tree is ordered by the
	// key, and equal keys have equal bytes, which does not hold for floats or citext, for example.
	Master() hybridjoin.Master

	// EncodeKey returns the key to give to the Join for one value for each column of Spec.Key, in that order.
	// The key is good only for this Table.
	//
	// If no row can match, because a value is null or a number that its column cannot hold, possible is false:
	// treat the record as a miss, and do not add it. A value that is not of its column's type is an error. Where only
	// the server can tell, as for an enum, the Join emits the record with [hybridjoin.ErrBadKey] instead.
	EncodeKey(values ...any) (key string, possible bool, err error)

	// DecodeRow returns a value for each of Spec.Columns, given a row from [hybridjoin.Rows.Next].
	// The values are the caller's to keep and to change.
	DecodeRow(row string) ([]any, error)

	// Retry is meant for [hybridjoin.Options.Retry]. It logs a failed probe and pauses for up to 2 s, so that the Join
	// waits out an outage of any length. With it, a probe that outlasts statement_timeout is sent in smaller pieces,
	// and probes follow a failover to another host of the connection string.
	//
	// It gives up if the DB is closed, or if a column in use has been dropped or
	// has changed its type. In that case ask the DB for the Table again, and make a new Join.
	Retry(ctx context.Context, err error, failures int) error

	sealed()
}
