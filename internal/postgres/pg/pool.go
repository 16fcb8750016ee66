package pg

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// A Pool is the connections to a database. Its queries and transactions run under OwnSettings, at no further round
// trip, and its queries follow a failover. A connection from Acquire is as the server has set it up.
type Pool struct {
	*pgxpool.Pool
	hosts *hostChooser
}

// Begin starts a transaction at the level read committed.
func (p *Pool) Begin(ctx context.Context) (pgx.Tx, error) { return p.BeginTx(ctx, pgx.TxOptions{}) }

// BeginTx starts a transaction. Of the options it heeds the isolation level and the access mode.
func (p *Pool) BeginTx(ctx context.Context, options pgx.TxOptions) (pgx.Tx, error) {
	level := cmp.Or(options.IsoLevel, pgx.ReadCommitted)
	start := "start transaction isolation level " + string(level) + " " + string(options.AccessMode)
	return p.Pool.BeginTx(ctx, pgx.TxOptions{BeginQuery: start + "; select " + OwnSettings})
}

// Exec runs one statement.
func (p *Pool) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	rows, _ := p.Query(ctx, sql, args...)
	rows.Close()
	return rows.CommandTag(), rows.Err()
}

// Query runs one statement. As in pgx, the rows report its error too.
func (p *Pool) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	var batch pgx.Batch
	batch.Queue(sql, args...)
	results, err := p.send(ctx, &batch)
	if err != nil {
		return noRows{err: err}, err
	}
	rows, err := results.Query()
	wrapped := &batchRows{Rows: rows, results: results}
	if err != nil {
		wrapped.Close()
	}
	return wrapped, err
}

// QueryRow runs one statement, of whose rows only the first counts.
func (p *Pool) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	rows, _ := p.Query(ctx, sql, args...)
	return firstRow{rows}
}

// RunBatch runs statements in one transaction, and calls their callbacks: twice, if it meets a failover.
func (p *Pool) RunBatch(ctx context.Context, batch *pgx.Batch) error {
	results, err := p.send(ctx, batch)
	if err != nil {
		return err
	}
	return results.Close()
}

// send returns the results of a batch. A server that has been demoted has written nothing, so the batch can be sent
// again.
func (p *Pool) send(ctx context.Context, batch *pgx.Batch) (*batchResults, error) {
	results, err := p.sendOnce(ctx, batch)
	if errors.Is(err, ErrDemoted) {
		return p.sendOnce(ctx, batch)
	}
	return results, err
}

func (p *Pool) sendOnce(ctx context.Context, batch *pgx.Batch) (*batchResults, error) {
	conn, err := p.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	before := []*pgx.QueuedQuery{{SQL: StartTransaction}, {SQL: "select " + ReadOnly + ", " + OwnSettings}}
	after := []*pgx.QueuedQuery{{SQL: "end"}}
	whole := &pgx.Batch{QueuedQueries: slices.Concat(before, batch.QueuedQueries, after)}
	results := &batchResults{BatchResults: conn.SendBatch(ctx, whole), ctx: ctx, conn: conn}

	_, startErr := results.Exec()
	rows, _ := results.Query()
	readOnly, err := pgx.CollectOneRow(rows, func(row pgx.CollectableRow) (bool, error) {
		return string(row.RawValues()[0]) == "t", nil
	})
	err = cmp.Or(startErr, err)
	if err == nil {
		err = p.CheckRole(conn.Conn().PgConn(), readOnly)
	}
	if err != nil {
		_ = results.Close()
		return nil, err
	}
	return results, nil
}

// batchResults hold a connection until they are closed.
type batchResults struct {
	pgx.BatchResults
	ctx  context.Context
	conn *pgxpool.Conn
}

func (r *batchResults) Close() error {
	defer r.conn.Release()
	defer RollBackIfOpen(r.ctx, r.conn.Conn().PgConn())
	return r.BatchResults.Close()
}

// RollBackIfOpen ends a transaction that an error has left open. If that fails too, the pool drops the connection.
func RollBackIfOpen(ctx context.Context, conn *pgconn.PgConn) {
	const idle = 'I'
	if conn.TxStatus() != idle {
		_ = conn.Exec(ctx, "rollback").Close()
	}
}

// batchRows end their batch when they end, and count a failure to commit as their own.
type batchRows struct {
	pgx.Rows
	results *batchResults // nil once closed
	err     error
}

func (r *batchRows) Next() bool {
	if r.results != nil && r.Rows.Next() {
		return true
	}
	r.Close()
	return false
}

func (r *batchRows) Close() {
	if r.results != nil {
		r.Rows.Close()
		r.err = r.results.Close()
		r.results = nil
	}
}

func (r *batchRows) Err() error { return cmp.Or(r.Rows.Err(), r.err) }

// noRows are those of a query that has failed before it began.
type noRows struct {
	pgx.Rows // nil: the other methods need a row
	err      error
}

func (noRows) Close()                        {}
func (noRows) Next() bool                    { return false }
func (noRows) CommandTag() pgconn.CommandTag { return pgconn.CommandTag{} }
func (r noRows) Err() error                  { return r.err }

type firstRow struct{ rows pgx.Rows }

func (r firstRow) Scan(dest ...any) error {
	_, err := pgx.CollectOneRow(r.rows, func(row pgx.CollectableRow) (struct{}, error) {
		return struct{}{}, row.Scan(dest...)
	})
	return err
}
