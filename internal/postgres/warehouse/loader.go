package warehouse

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A loader is the store.Loader of one transaction.
type loader struct {
	table   *Table
	db      *store.DB
	chunks  []*Chunk
	careful bool // refused rows become dead letters, and do not fail the transaction

	notesChanges bool // of an upsert, as of this try; see store/changes.go
}

func (l *loader) commit(ctx context.Context) error {
	chunks := make([]*store.Chunk, len(l.chunks))
	for i, c := range l.chunks {
		chunks[i] = c.Chunk
	}
	return l.db.Commit(ctx, chunks, l)
}

const undefinedColumn = "42703"

// Begin locks the table against changes to its columns, and makes sure that it is still what the rows and the SQL
// were made for.
func (l *loader) Begin(ctx context.Context, conn *pgconn.PgConn, batch *pgconn.Batch) error {
	t := l.table
	t.queueSettings(batch)
	if t.upsert != nil {
		pg.Queue(batch, t.upsert.create)
	}
	// This takes the lock that COPY takes, and needs only the privilege that COPY needs.
	pg.Queue(batch, fmt.Sprintf("explain insert into %s (%s) overriding system value select null where false",
		t.relation.SQL, pg.Quote(t.columns[0].Name)))
	if t.upsert != nil {
		l.db.QueueMustNote(batch)
		pg.Queue(batch, summarySQL, t.relation.SQL)
	}
	pg.Queue(batch, shapeSQL, t.relation.SQL)
	results, err := conn.ExecBatch(ctx, batch).ReadAll()
	errChanged := fmt.Errorf("%s: %w", t.relation.Name, pg.ErrChanged)
	if pg.ServerError(err, undefinedColumn) != nil {
		return errChanged
	}
	if err != nil {
		return err
	}

	fromEnd := func(n int) string { return string(results[len(results)-n].Rows[0][0]) }
	if fromEnd(1) != t.shape || t.upsert != nil && fromEnd(2) != t.upsert.summary {
		return errChanged
	}
	if t.upsert != nil {
		setsAside := func(c *Chunk) bool { return len(c.Dead)+len(c.Waiting) > 0 }
		l.notesChanges = l.careful || slices.ContainsFunc(l.chunks, setsAside) || fromEnd(3) == "t"
	}
	return nil
}

func (l *loader) Load(ctx context.Context, conn *pgconn.PgConn, pending []*store.Chunk) error {
	chunks := l.withRows(pending)
	var data [][]byte
	for _, c := range chunks {
		c.RejectedRows = 0
		c.SupersededRows = 0
		if len(c.Data) > 0 {
			data = append(data, c.Data)
		}
	}
	switch {
	case l.careful:
		return l.loadCarefully(ctx, conn, l.table.segments(chunks))
	case l.table.upsert == nil:
		return pg.CopyIn(ctx, conn, l.table.copySQL(), l.table.binary, data)
	}
	segments := l.table.segments(chunks)
	for i, records := range segments {
		var then []string
		if i < len(segments)-1 {
			then = l.table.resetSQL()
		}
		if err := l.upsert(ctx, conn, records, then); err != nil {
			return err
		}
	}
	return nil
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

// upsert stages and applies some records of one segment, and then runs further statements.
// What it leaves out is noted in the chunks only if all of that succeeds.
func (l *loader) upsert(ctx context.Context, conn *pgconn.PgConn, records []record, then []string) error {
	u := l.table.upsert
	if err := pg.CopyIn(ctx, conn, l.table.copySQL(), l.table.binary, copyData(records)); err != nil {
		return err
	}
	var batch pgconn.Batch
	var statements []string
	var left []leftOut
	if l.notesChanges {
		changes := u.changes(records)
		if records[0].chunk.Replayed {
			later, err := l.db.LaterChanges(ctx, conn, changes)
			if err == nil {
				statements, left, err = u.screenReplays(ctx, conn, later, records)
			}
			if err != nil {
				return err
			}
		}
		l.db.QueueNote(&batch, changes) // first, while the stage has every row
	}
	if u.coalesces(l.chunks) {
		deletes := slices.ContainsFunc(l.chunks, func(c *Chunk) bool { return c.Deletes })
		statements = append(statements, u.coalescedSQL(deletes)...)
	} else {
		statements = append(statements, u.ordered)
	}
	for _, sql := range append(statements, then...) {
		pg.Queue(&batch, sql)
	}
	if err := conn.ExecBatch(ctx, &batch).Close(); err != nil {
		return err
	}
	for _, out := range left {
		out.note()
	}
	return nil
}
