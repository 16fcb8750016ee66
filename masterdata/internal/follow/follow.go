// Package follow tells caches what changes in master tables, by triggers that notify or by logical replication.
//
// Passing changes on is not enough, because silence may mean that nothing has changed, that the connection is
// dead, or that somebody has dropped a trigger. So a cache is trusted only as far as a heartbeat has vouched for it.
// A heartbeat notes the time, and then
//
//  1. takes a snapshot of the server's transactions,
//  2. reads from the catalogue whether each table still reports all its changes, and has itself not changed,
//  3. reads the feed until all that the snapshot shows has been invalidated,
//  4. and vouches for the time that it noted.
//
// A heartbeat writes nothing. One that fails or is late ends the connection, and the next connection starts by
// invalidating everything. A key is invalidated only once its change is visible, or a probe could cache
// the old row again.
package follow

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A Mode is a way to learn of changes.
type Mode master.FollowMode

const (
	triggers    = Mode(master.Triggers)
	replication = Mode(master.Replication)
)

const (
	heartbeatInterval = 300 * time.Millisecond // well within master.MaxLag, so that a slow one does no harm
	heartbeatTimeout  = 4 * time.Second
	connectTimeout    = 15 * time.Second
)

// A Table is a master table and the key of one lookup.
type Table struct {
	*pg.Relation
	Key []string // its columns
	// AppendKey takes values in the order of Key. It is nil if only the server can tell which keys are equal.
	AppendKey func(dst []byte, values []value.Value) (_ []byte, possible bool, err error)
	// ByCondition says that a cache's keys also hold values of records. A row may then be part of any answer,
	// so AppendKey is nil, and Key may be empty.
	ByCondition bool
}

// A Subscription keeps a cache fresh.
type Subscription struct {
	Name  string // for messages
	Table Table
	Cache master.Cache
}

// A Feed is one mode on one database.
type Feed struct {
	mode Mode
	pool *pg.Pool
}

// New returns a feed that makes its own connection as the pool would. Checks, and the heartbeats
// of replication, whose connection can run no query, borrow one from the pool.
//
// It holds the pool to the primary: a standby could give a probe the old row after its key has been invalidated.
func New(mode Mode, pool *pg.Pool) *Feed {
	pool.PreferPrimary()
	return &Feed{mode, pool}
}

// textSettings are those under which the server writes keys for appendKey.
var textSettings = []string{"datestyle = 'ISO'", "timezone = 'UTC'", "bytea_output = 'hex'"}

// sortedKey is the order in which a feed gives the key's columns, so that lookups can share triggers.
func (t *Table) sortedKey() []string { return slices.Sorted(slices.Values(t.Key)) }

// appendKey adds the cache's key for a row, if a record can have it. The parts are in the order of sortedKey,
// and nil for null. It reports false if there is no telling which key that is.
func (t *Table) appendKey(keys []string, parts []*string) (_ []string, known bool) {
	if t.AppendKey == nil || len(parts) != len(t.Key) {
		return keys, false
	}
	values := make([]value.Value, len(parts))
	for i, column := range t.sortedKey() {
		if parts[i] != nil {
			values[slices.Index(t.Key, column)] = value.OfString(*parts[i])
		}
	}
	key, possible, err := t.AppendKey(nil, values)
	if err == nil && possible {
		keys = append(keys, string(key))
	}
	return keys, err == nil
}

// channel names the key's notices, and starts the names of the triggers that send them.
func (t *Table) channel() string { return objectName(t.sortedKey()...) }

func (t *Table) publication() string { return objectName(t.SQL) }

// objectName returns a short name that needs no quotes.
func objectName(of ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(of, "\x00")))
	return fmt.Sprintf("enrichd_%x", sum[:6])
}
