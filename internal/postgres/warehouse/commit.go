package warehouse

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A Chunk is a store.Chunk with its rows.
type Chunk struct {
	*store.Chunk
	Data           []byte // rows, as AppendRow writes them
	Units          []Unit
	Deletes, Keeps bool // some row has that action; see Table.Upsert

	// Letter makes the dead letter of a record whose rows are refused.
	Letter func(record int, cause *deadletter.Cause) deadletter.Letter

	RejectedRows int // set by Commit
}

// A Unit is the rows of one record, which are loaded or refused together.
type Unit struct {
	Record int32
	Rows   int32
	End    int // in Data
}

// Commit is db.Commit with the chunks' rows going to the table. It first tries all rows in one COPY. If the table
// refuses any, it goes on in careful transactions, which make dead letters of the refused records.
func (t *Table) Commit(ctx context.Context, db *store.DB, chunks []*Chunk) error {
	fast := &loader{table: t, chunks: chunks}
	if err := fast.commit(ctx, db); !errors.Is(err, store.ErrRefused) {
		return err
	}
	for len(chunks) > 0 {
		n := carefulChunks(chunks)
		careful := &loader{table: t, chunks: chunks[:n], careful: true}
		if err := careful.commit(ctx, db); err != nil {
			return err
		}
		chunks = chunks[n:]
	}
	return nil
}

// carefulRecords is about the size of a careful transaction. Each refused record costs round
// trips, so one of full size could outlast any timeout and lose all its work.
const carefulRecords = 2000

// carefulChunks returns how many of the first chunks go into one careful transaction.
func carefulChunks(chunks []*Chunk) int {
	records := 0
	for i, c := range chunks {
		records += len(c.Units)
		if records >= carefulRecords {
			return i + 1
		}
	}
	return len(chunks)
}

// A loader is the store.Loader of one transaction.
type loader struct {
	table   *Table
	chunks  []*Chunk
	careful bool // refused rows become dead letters, and do not fail the transaction
}

func (l *loader) commit(ctx context.Context, db *store.DB) error {
	chunks := make([]*store.Chunk, len(l.chunks))
	for i, c := range l.chunks {
		chunks[i] = c.Chunk
	}
	return db.Commit(ctx, chunks, l)
}

const undefinedColumn = "42703"

// Begin locks the table against changes to its columns, and makes sure that they are still those that the rows were
// encoded for.
func (l *loader) Begin(ctx context.Context, conn *pgconn.PgConn, batch *pgconn.Batch) error {
	t := l.table
	if t.upsert != nil {
		pg.Queue(batch, t.upsert.create)
	}
	// This takes the lock that COPY takes, and needs only the privilege that COPY needs.
	pg.Queue(batch, fmt.Sprintf("explain insert into %s (%s) overriding system value select null where false",
		t.relation.SQL, pg.Quote(t.columns[0].Name)))
	pg.Queue(batch, shapeSQL, t.relation.SQL)
	results, err := conn.ExecBatch(ctx, batch).ReadAll()

	changed := pg.ServerError(err, undefinedColumn) != nil
	if err == nil {
		shape := results[len(results)-1].Rows[0][0]
		changed = string(shape) != t.shape
	}
	if changed {
		return fmt.Errorf("%s: %w", t.relation.Name, pg.ErrChanged)
	}
	return err
}

func (l *loader) Load(ctx context.Context, conn *pgconn.PgConn, pending []*store.Chunk) error {
	chunks := l.withRows(pending)
	for _, c := range chunks {
		c.RejectedRows = 0
	}
	if l.careful {
		return l.table.loadCarefully(ctx, conn, chunks)
	}
	return l.table.load(ctx, conn, chunks)
}

// withRows returns the loader's chunks that are pending. Both lists are in the same order.
func (l *loader) withRows(pending []*store.Chunk) []*Chunk {
	chunks := make([]*Chunk, 0, len(pending))
	for _, c := range l.chunks {
		if len(pending) > 0 && c.Chunk == pending[0] {
			chunks = append(chunks, c)
			pending = pending[1:]
		}
	}
	return chunks
}

// Refused is never true of a careful transaction: that has dealt with its refused rows, so what fails it is an outage.
func (l *loader) Refused(err error) bool { return !l.careful && refusal(err) != nil }

// load sends the rows of all chunks in one COPY.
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
	return pg.CopyIn(ctx, conn, t.loadSQL(deletes, keeps), t.binary, data)
}
