package store

import (
	"cmp"
	"context"
	"encoding/json"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/ledger"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// JoinProgress is what a chunk of a stream join adds to its task's checkpoint.
type JoinProgress struct {
	Task    int32
	Results []uint64 // the names of the chunk's results, Width numbers each
	Width   int
	State   any  // if not nil, replaces the task's, as JSON
	Settled bool // State accounts for all results so far, so the ledger starts again
}

// add folds the progress of the task's next chunk into p.
func (p *JoinProgress) add(next *JoinProgress) {
	if next.State != nil {
		p.State = next.State
	}
	if next.Settled {
		p.Settled = true
		p.Results = p.Results[:0]
	} else {
		p.Results = append(p.Results, next.Results...)
	}
}

// queueJoins adds the statements that store the progress of the chunks' stream joins. They follow the fence, and so
// take effect only if it passes.
func (db *DB) queueJoins(batch *pgconn.Batch, chunks []*Chunk) error {
	totals := map[*Lease]*JoinProgress{}
	for _, c := range chunks {
		if c.Join == nil {
			continue
		}
		if totals[c.Lease] == nil {
			totals[c.Lease] = &JoinProgress{Task: c.Join.Task, Width: c.Join.Width}
		}
		totals[c.Lease].add(c.Join)
	}
	for _, total := range totals {
		if err := db.queueJoin(batch, total); err != nil {
			return err
		}
	}
	return nil
}

// queueJoin adds the statements for one task. The results in total are those after its settled point.
func (db *DB) queueJoin(batch *pgconn.Batch, total *JoinProgress) error {
	task := strconv.Itoa(int(total.Task))
	if total.State != nil {
		state, err := json.Marshal(total.State)
		if err != nil {
			return err
		}
		pg.Queue(batch, `insert into enrichd.joins values ($1, $2, $3)
			on conflict (pipeline, task) do update set state = excluded.state`, db.pipeline, task, string(state))
	}
	if total.Settled {
		pg.Queue(batch, "delete from enrichd.ledgers where pipeline = $1 and task = $2", db.pipeline, task)
	}
	if len(total.Results) > 0 {
		count := strconv.Itoa(len(total.Results) / total.Width)
		entry := ledger.Encode(total.Results, total.Width)
		params := [][]byte{[]byte(db.pipeline), []byte(task), []byte(count), entry}
		formats := []int16{pgx.TextFormatCode, pgx.TextFormatCode, pgx.TextFormatCode, pgx.BinaryFormatCode}
		// If the task's row has been deleted by hand, there is nothing left for a ledger to add to.
		batch.ExecParams(`insert into enrichd.ledgers (pipeline, task, results, entry)
			select pipeline, task, $3, $4 from enrichd.joins where pipeline = $1 and task = $2`,
			params, nil, formats, nil)
	}
	return nil
}

// JoinStates returns the JSON of each of the pipeline's tasks. There are none before the schema is made.
func (db *DB) JoinStates(ctx context.Context) (map[int32][]byte, error) {
	states := map[int32][]byte{}
	var task int32
	var state string
	rows, _ := db.pool.Query(ctx, "select task, state::text from enrichd.joins where pipeline = $1", db.pipeline)
	_, err := pgx.ForEachRow(rows, []any{&task, &state}, func() error {
		states[task] = []byte(state)
		return nil
	})
	if pg.ServerError(err, undefinedTable) != nil {
		err = nil
	}
	return states, asProblem(err)
}

// A StoredJoin is a task's state, nil if it has none, and its ledger.
type StoredJoin struct {
	State  []byte
	Ledger *ledger.Set
}

// A SetMaker makes room for a ledger of so many results.
type SetMaker func(results int64) (*ledger.Set, error)

// LoadJoin reads what is stored of a task that has just been claimed. If another instance has claimed the task since,
// what is stored may not fit the lease. The lease then ends, and the join that is returned is empty.
func (db *DB) LoadJoin(ctx context.Context, lease *Lease, task int32, newSet SetMaker) (StoredJoin, error) {
	stored, err := db.readJoin(ctx, task, newSet)
	if err != nil {
		return StoredJoin{}, err
	}
	checkpoints, err := db.Checkpoints(ctx)
	if err == nil && holds(checkpoints, lease.Start) {
		return stored, nil
	}
	stored.Ledger.Close()
	lease.End()
	if err != nil {
		return StoredJoin{}, err
	}
	empty, err := newSet(0)
	return StoredJoin{Ledger: empty}, err
}

// readJoin reads a task's state and its ledger from one snapshot.
func (db *DB) readJoin(ctx context.Context, task int32, newSet SetMaker) (StoredJoin, error) {
	var stored StoredJoin
	var setErr error // of the ledger.Set and not of the database, so persist must not wait it out
	read := func(ctx context.Context, tx pgx.Tx) error {
		var results int64
		row := tx.QueryRow(ctx, `
			select (select state::text from enrichd.joins where pipeline = $1 and task = $2),
				(select coalesce(sum(results), 0) from enrichd.ledgers where pipeline = $1 and task = $2)`,
			db.pipeline, task)
		if err := row.Scan(&stored.State, &results); err != nil {
			return err
		}
		stored.Ledger, setErr = newSet(results)
		if setErr != nil {
			return nil //nolint:nilerr // readJoin returns it
		}
		err := db.eachLedgerEntry(ctx, tx, task, func(entry []byte) {
			if setErr == nil {
				setErr = stored.Ledger.Add(entry)
			}
		})
		if err != nil || setErr != nil {
			stored.Ledger.Close()
		}
		return err
	}
	err := db.persist(ctx, func(ctx context.Context) error {
		snapshot := pgx.TxOptions{IsoLevel: pgx.RepeatableRead}
		return pgx.BeginTxFunc(ctx, db.pool, snapshot, func(tx pgx.Tx) error { return read(ctx, tx) })
	})
	return stored, cmp.Or(err, setErr)
}

func (db *DB) eachLedgerEntry(ctx context.Context, tx pgx.Tx, task int32, f func(entry []byte)) error {
	rows, _ := tx.Query(ctx, "select entry from enrichd.ledgers where pipeline = $1 and task = $2", db.pipeline, task)
	var entry []byte
	_, err := pgx.ForEachRow(rows, []any{&entry}, func() error {
		f(entry)
		return nil
	})
	return err
}
