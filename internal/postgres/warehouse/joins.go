package warehouse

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

// queueJoins adds the statements that store the chunks' progress. They go with the fence, and so take effect only if it passes.
func (db *DB) queueJoins(batch *pgconn.Batch, chunks []*Chunk) error {
	type sum struct {
		JoinProgress
		since []*Chunk
	}
	sums := map[*Lease]*sum{}
	for _, c := range chunks {
		if c.Join == nil {
			continue
		}
		s := sums[c.Lease]
		if s == nil {
			s = &sum{JoinProgress: JoinProgress{Task: c.Join.Task, Width: c.Join.Width}}
			sums[c.Lease] = s
		}
		s.since = append(s.since, c)
		if c.Join.State != nil {
			s.State = c.Join.State
		}
		if c.Join.Settled {
			s.Settled = true
			s.since = nil
		}
	}
	for _, s := range sums {
		task := text(db.pipeline, strconv.Itoa(int(s.Task)))
		if s.State != nil {
			state, err := json.Marshal(s.State)
			if err != nil {
				return err
			}
			batch.ExecParams("insert into enrichd.joins values ($1, $2, $3) on conflict (pipeline, task) do update set state = excluded.state",
				append(task[:2:2], state), nil, nil, nil)
		}
		if s.Settled {
			batch.ExecParams("delete from enrichd.ledgers where pipeline = $1 and task = $2", task, nil, nil, nil)
		}
		for _, c := range s.since {
			s.Results = append(s.Results, c.Join.Results...)
		}
		if len(s.Results) > 0 {
			// If the task's row has been deleted by hand, there is nothing left for a ledger to add to.
			batch.ExecParams("insert into enrichd.ledgers (pipeline, task, results, entry) select pipeline, task, $3, $4 from enrichd.joins where pipeline = $1 and task = $2",
				append(task[:2:2], []byte(strconv.Itoa(len(s.Results)/s.Width)), ledger.Encode(s.Results, s.Width)), nil, []int16{0, 0, 0, 1}, nil)
		}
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

// LoadJoin reads what is stored of a task that has just been claimed. newSet makes room for so many results.
// If another instance has claimed the task since, what is stored may not fit the lease: that ends, and nothing is returned.
func (db *DB) LoadJoin(ctx context.Context, lease *Lease, task int32, newSet func(results int64) (*ledger.Set, error)) (stored StoredJoin, err error) {
	var local error // not the warehouse's, so not to be waited out
	err = db.persist(ctx, func(ctx context.Context) error {
		return pgx.BeginTxFunc(ctx, db.pool, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(tx pgx.Tx) error {
			var results int64
			err := tx.QueryRow(ctx, `select (select state::text from enrichd.joins where pipeline = $1 and task = $2),
				(select coalesce(sum(results), 0) from enrichd.ledgers where pipeline = $1 and task = $2)`, db.pipeline, task).Scan(&stored.State, &results)
			if err != nil {
				return err
			}
			stored.Ledger, local = newSet(results)
			if local == nil {
				rows, _ := tx.Query(ctx, "select entry from enrichd.ledgers where pipeline = $1 and task = $2", db.pipeline, task)
				var entry []byte
				_, err = pgx.ForEachRow(rows, []any{&entry}, func() error {
					if local == nil {
						local = stored.Ledger.Add(entry)
					}
					return nil
				})
				if err != nil || local != nil {
					stored.Ledger.Close()
				}
			}
			return err
		})
	})
	if err = cmp.Or(err, local); err != nil {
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
