// Package masterdata is the PostgreSQL side of a lookup: it describes a master table, turns values
// into its keys, and answers the probes of a hybridjoin.Join. It only reads.
package masterdata

import (
	"context"
	"log/slog"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// A DB is the master database. All lookups share its connections.
type DB struct {
	pool *pgxpool.Pool
	log  *slog.Logger
}

// Open returns a DB that connects when it is first used.
func Open(connString string, maxConnections int, log *slog.Logger) (*DB, error) {
	pool, err := pg.NewPool(connString, maxConnections)
	if err != nil {
		return nil, err
	}
	return &DB{pool: pool, log: log}, nil
}

// Close closes the connections.
func (db *DB) Close() { db.pool.Close() }

// Local reports whether the server is on this machine.
func (db *DB) Local() bool { return pg.Local(db.pool) }

// Table describes a table, partitioned table, view or materialised view, named as in SQL.
func (db *DB) Table(ctx context.Context, name string) (*Table, error) {
	relation, err := pg.Describe(ctx, db.pool, name)
	if err != nil {
		return nil, err
	}
	return &Table{db: db, relation: relation, outage: backoff.NewOutage(db.log, "the master table "+name)}, nil
}
