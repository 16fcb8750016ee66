// Package store keeps a pipeline's own state in the schema enrichd: checkpoints, dead letters, waiting records, the
// state of stream joins, and the instances' reports. It knows nothing of output tables.
//
// One transaction holds an output's rows, which a Loader adds, the records that are set aside, and the checkpoints
// that account for them. Its fence moves each checkpoint only if it is still as this instance last saw it, and travels
// together with COMMIT. So an instance that has been replaced cannot commit, and one that freezes holds no
// checkpoint locked. After any failure the checkpoints alone say what took effect; commit.go gives the argument.
package store

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"log/slog"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Options are what a DB needs beside its database.
type Options struct {
	Log *slog.Logger

	// Fetch gives messages that are Unfetched their contents, and clears that mark.
	Fetch func(context.Context, []*deadletter.Message) error

	Guard Guard // may be nil
}

// A DB is the schema enrichd as one pipeline uses it.
type DB struct {
	pool     *pg.Pool
	pipeline string
	writer   string // the application_name of this pipeline's transactions, in every instance
	log      *slog.Logger
	fetch    func(context.Context, []*deadletter.Message) error
	guard    Guard
	outage   *backoff.Outage
	patience pg.Patience
	turn     chan struct{} // see inTurn
}

// Open returns a DB that connects when it is first used.
func Open(connString, pipeline string, options Options) (*DB, error) {
	const connections = 4 // to commit, to claim, for waiting records, and for reports and the HTTP API
	pool, err := pg.NewPool(connString, connections)
	if err != nil {
		return nil, err
	}
	pool.PreferPrimary()
	hash := fnv.New64a()
	hash.Write([]byte(pipeline))
	return &DB{
		pool:     pool,
		pipeline: pipeline,
		writer:   fmt.Sprintf("enrichd writer %016x", hash.Sum64()),
		log:      options.Log,
		fetch:    options.Fetch,
		guard:    options.Guard,
		outage:   backoff.NewOutage(options.Log, "the warehouse"),
		turn:     make(chan struct{}, 1),
	}, nil
}

// Pool returns the DB's connections, for an output that is in the same database. Close closes them.
func (db *DB) Pool() *pg.Pool { return db.pool }

// Close closes the connections.
func (db *DB) Close() { db.pool.Close() }

// Outage returns why the warehouse fails at present, or nil.
func (db *DB) Outage() error { return db.outage.Err() }

// Local reports whether the server is on this machine.
func (db *DB) Local() bool { return pg.Local(db.pool) }

// inTurn runs the queries of HTTP requests one at a time, so that they leave the other connections to the pipeline.
func (db *DB) inTurn(ctx context.Context, f func() error) error {
	select {
	case db.turn <- struct{}{}:
		defer func() { <-db.turn }()
		return f()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// persist runs f until it succeeds, a table has changed, a commit is vetoed or refused, or ctx ends.
func (db *DB) persist(ctx context.Context, f func(context.Context) error) error {
	for attempt := 0; ; attempt++ {
		err := db.patience.Do(ctx, f)
		switch {
		case err == nil:
			db.outage.Over()
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, pg.ErrChanged), errors.Is(err, ErrVetoed), errors.Is(err, ErrRefused):
			return err
		}
		db.outage.Failed(err)
		if pg.ServerError(err, lockNotAvailable) != nil {
			db.evictStalled(ctx)
		} else {
			db.pool.Reset() // after a failover the old server may still answer, read-only
		}
		if err := backoff.Wait(ctx, attempt); err != nil {
			return err
		}
	}
}

// SQLSTATEs.
const (
	lockNotAvailable = "55P03"
	undefinedTable   = "42P01"
)

// evictStalled ends transactions of this pipeline whose client has gone quiet. One that froze in the middle
// of COPY keeps its rows' unique keys locked, and no timeout of the server's fires while it waits for data.
func (db *DB) evictStalled(ctx context.Context) {
	var evicted int
	err := db.patience.Do(ctx, func(ctx context.Context) error {
		return db.pool.QueryRow(ctx, `
			select count(pg_terminate_backend(pid)) from pg_stat_activity
			where application_name = $1 and datname = current_database() and wait_event = 'ClientRead'
				and query_start < now() - $2::interval`, db.writer, lockTimeout).Scan(&evicted)
	})
	if evicted > 0 || err != nil {
		db.log.Warn("ending stalled transactions of this pipeline", "ended", evicted, "error", err)
	}
}

// queryByIndex holds the planner to the indexes, for tables that grow and shrink faster than their statistics follow.
func queryByIndex[T any](ctx context.Context, db *DB, scan pgx.RowToFunc[T], sql string, args ...any) ([]T, error) {
	const indexesOnly = `select set_config(name, 'off', true)
		from unnest('{enable_seqscan,enable_bitmapscan,enable_sort,jit}'::text[]) name`
	var list []T
	err := pgx.BeginFunc(ctx, db.pool, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, indexesOnly)
		if err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, sql, args...)
		list, err = pgx.CollectRows(rows, scan)
		return err
	})
	return list, err
}
