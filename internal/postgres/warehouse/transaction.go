package warehouse

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// lockTimeout is how long a transaction waits for a lock before it looks for a stalled holder.
const lockTimeout = "3s"

// transact runs one transaction. If it is careful, rows that are refused become dead letters; if not, they fail it.
func (db *DB) transact(ctx context.Context, table *Table, chunks []*Chunk, careful bool) error {
	if err := db.fetchLetters(ctx, chunks); err != nil {
		return err
	}
	pooled, err := db.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer pooled.Release()
	conn := pooled.Conn().PgConn()
	defer func() {
		if conn.TxStatus() != 'I' {
			_ = conn.Exec(ctx, "rollback").Close() // if this fails too, the pool drops the connection
		}
	}()
	if err := db.begin(ctx, conn, table); err != nil {
		return err
	}
	for _, c := range chunks {
		c.Rejected = nil
		c.RejectedRows = 0
	}
	switch {
	case table == nil:
	case careful:
		if err = table.loadCarefully(ctx, conn, chunks); err == nil {
			err = db.fetchLetters(ctx, chunks)
		}
	default:
		err = table.load(ctx, conn, chunks)
	}
	if err != nil {
		return err
	}
	if err := db.copyLetters(ctx, conn, chunks); err != nil {
		return err
	}
	return db.finish(ctx, conn, chunks)
}

func text(values ...string) (params [][]byte) {
	for _, v := range values {
		params = append(params, []byte(v))
	}
	return params
}

// begin bounds the transaction's waits, and makes sure that the table is still what the rows were encoded for.
func (db *DB) begin(ctx context.Context, conn *pgconn.PgConn, table *Table) error {
	var batch pgconn.Batch
	batch.ExecParams("begin isolation level read committed", nil, nil, nil, nil)
	batch.ExecParams(`select set_config('application_name', $1, true), set_config('lock_timeout', $2, true),
		set_config('idle_in_transaction_session_timeout', '10s', true)`, text(db.writer, lockTimeout), nil, nil, nil)
	if table == nil {
		return conn.ExecBatch(ctx, &batch).Close()
	}
	if table.upsert != nil {
		batch.ExecParams(table.upsert.create, nil, nil, nil, nil)
	}
	// This takes the lock that COPY takes, and needs only the privilege that COPY needs.
	batch.ExecParams(fmt.Sprintf("explain insert into %s (%s) overriding system value select null where false",
		table.relation.SQL, pg.Quote(table.columns[0].Name)), nil, nil, nil, nil)
	batch.ExecParams(shapeSQL, text(table.relation.SQL), nil, nil, nil)
	results, err := conn.ExecBatch(ctx, &batch).ReadAll()
	if pg.ServerError(err, undefinedColumn) != nil || err == nil && string(results[len(results)-1].Rows[0][0]) != table.shape {
		return fmt.Errorf("%s: %w", table.relation.Name, pg.ErrChanged)
	}
	return err
}

func (t *Table) load(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	var data [][]byte
	var deletes, keeps bool
	for _, c := range chunks {
		deletes = deletes || c.Deletes
		keeps = keeps || c.Keeps
		if len(c.Data) > 0 {
			data = append(data, c.Data)
		}
	}
	return copyIn(ctx, conn, t.loadSQL(deletes, keeps), t.binary, data)
}

func copyIn(ctx context.Context, conn *pgconn.PgConn, sql string, binary bool, data [][]byte) error {
	if len(data) == 0 {
		return nil
	}
	var header, trailer [][]byte
	if binary {
		header, trailer = text("PGCOPY\n\xFF\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00"), text("\xFF\xFF")
	}
	buffers := net.Buffers(slices.Concat(header, data, trailer))
	_, err := conn.CopyFrom(ctx, &buffers, sql)
	return err
}

// finish sends the fence and COMMIT together.
func (db *DB) finish(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	type move struct {
		Topic     string `json:"topic"`
		Partition int32  `json:"partition"`
		Epoch     int64  `json:"epoch"`
		Commits   int64  `json:"commits"`
		Previous  int64  `json:"previous"`
		Next      int64  `json:"next"`
	}
	var moves []move
	for lease, target := range targets(chunks) {
		for slot, seen := range lease.seen {
			moves = append(moves, move{seen.Partition.Topic, seen.Partition.Index, seen.epoch, seen.commits, seen.Offset, target[slot].Offset})
		}
	}
	encoded, err := json.Marshal(moves)
	if err != nil {
		return err
	}
	var batch pgconn.Batch
	batch.ExecParams("select enrichd.advance($1, $2)", text(db.pipeline, string(encoded)), nil, nil, nil)
	if err := db.queueJoins(&batch, chunks); err != nil {
		return err
	}
	queueTaken(&batch, chunks)
	batch.ExecParams("commit", nil, nil, nil, nil)
	return conn.ExecBatch(ctx, &batch).Close()
}
