package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// lockTimeout is how long a transaction waits for a lock before it looks for a stalled holder.
const lockTimeout = "3s"

// bookkeeping comes before the statements that follow the output's rows. statement_timeout is meant for the rows.
const bookkeeping = "set local statement_timeout = 0"

// transact is one try: BEGIN, the loader's rows, the records that are set aside, and the fence with COMMIT.
func (db *DB) transact(ctx context.Context, chunks []*Chunk, loader Loader) error {
	// Kafka is asked before BEGIN, so that no lock is held while it answers.
	if err := db.fetchMessages(ctx, chunks); err != nil {
		return err
	}
	pooled, err := db.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer pooled.Release()
	conn := pooled.Conn().PgConn()
	defer pg.RollBackIfOpen(ctx, conn)

	if err := db.begin(ctx, conn, loader); err != nil {
		return err
	}
	if loader != nil {
		if err := db.load(ctx, conn, chunks, loader); err != nil {
			return err
		}
	}
	if err := db.askGuard(chunks); err != nil {
		return err
	}
	if err := db.copyDeadLetters(ctx, conn, chunks); err != nil {
		return err
	}
	if err := db.copyWaiting(ctx, conn, chunks); err != nil {
		return err
	}
	if loader != nil {
		if err := loader.BeforeCommit(ctx, conn, chunks); err != nil {
			return err
		}
	}
	return db.finish(ctx, conn, chunks)
}

// begin starts the transaction, names it for evictStalled, and bounds its waits.
func (db *DB) begin(ctx context.Context, conn *pgconn.PgConn, loader Loader) error {
	var batch pgconn.Batch
	pg.Queue(&batch, "begin isolation level read committed")
	pg.Queue(&batch, `select set_config('application_name', $1, true), set_config('lock_timeout', $2, true),
		set_config('idle_in_transaction_session_timeout', '10s', true)`, db.writer, lockTimeout)
	if loader != nil {
		return loader.Begin(ctx, conn, &batch)
	}
	pg.Queue(&batch, "select "+pg.NoTimeLimits)
	return conn.ExecBatch(ctx, &batch).Close()
}

// load has the loader write its rows, and then fetches the messages of the records that it rejected.
func (db *DB) load(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk, loader Loader) error {
	for _, c := range chunks {
		c.Rejected = nil
	}
	if err := loader.Load(ctx, conn, chunks); err != nil {
		return err
	}
	return db.fetchMessages(ctx, chunks)
}

// finish sends the fence, the rest of the chunks' progress and COMMIT in one round trip, so that an instance that
// freezes holds no checkpoint locked.
func (db *DB) finish(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	var batch pgconn.Batch
	pg.Queue(&batch, bookkeeping)
	if err := db.queueFence(&batch, chunks); err != nil {
		return err
	}
	if err := db.queueJoins(&batch, chunks); err != nil {
		return err
	}
	queueTaken(&batch, chunks)
	pg.Queue(&batch, "commit")
	err := conn.ExecBatch(ctx, &batch).Close()
	if _, answered := errors.AsType[*pgconn.PgError](err); err != nil && !answered {
		return fmt.Errorf("%w: %w", errNoAnswer, err)
	}
	const idle = 'I'
	if err != nil && conn.TxStatus() == idle { // after an earlier error the server would have skipped COMMIT
		return fmt.Errorf("%w: %w", ErrAtCommit, err)
	}
	return err
}

var errNoAnswer = errors.New("COMMIT has had no answer")

// A move tells enrichd.advance what a checkpoint must be, and which offset to give it.
type move struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Epoch     int64  `json:"epoch"`
	Commits   int64  `json:"commits"`
	Previous  int64  `json:"previous"`
	Next      int64  `json:"next"`

	LeaderEpoch *int32 `json:"leader_epoch"`
}

// queueFence adds the statement that moves the checkpoints, and fails unless each is as its lease last saw it.
func (db *DB) queueFence(batch *pgconn.Batch, chunks []*Chunk) error {
	var moves []move
	for lease, target := range targets(chunks) {
		for slot, seen := range lease.seen {
			moves = append(moves, move{
				Topic:     seen.Partition.Topic,
				Partition: seen.Partition.Index,
				Epoch:     seen.epoch,
				Commits:   seen.commits,
				Previous:  seen.Offset,
				Next:      target[slot].Offset,

				LeaderEpoch: lease.leaderEpochAt(slot, target[slot].Offset),
			})
		}
	}
	encoded, err := json.Marshal(moves)
	if err != nil {
		return err
	}
	pg.Queue(batch, "select enrichd.advance($1, $2)", db.pipeline, string(encoded))
	return nil
}
