package warehouse

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A loader is the store.Loader of one transaction. It loads all records at once, unless it is careful.
type loader struct {
	table   *Table
	db      *store.DB
	chunks  []*Chunk
	careful *careful // if set, refused rows become dead letters, and do not fail the transaction

	// shortLocks makes a wait for a lock end before any other timeout, which would look like too much work.
	shortLocks bool

	// As of this try:
	notesChanges bool // of an upsert; see store/changes.go
	phase        phase

	failures
}

// A phase is how far a try has come.
type phase int

const (
	beginning phase = iota
	loading
	finishing
)

func (l *loader) commit(ctx context.Context) error {
	chunks := make([]*store.Chunk, len(l.chunks))
	for i, c := range l.chunks {
		chunks[i] = c.Chunk
	}
	return l.db.Commit(ctx, chunks, l)
}

const undefinedColumn = "42703"

// shortLocksSQL keeps lock_timeout to a quarter of the other timeouts. It does without pg_settings, which may need
// a temporary file.
const shortLocksSQL = `select set_config('lock_timeout', ceil(1000 * extract(epoch from least(
	current_setting('lock_timeout')::interval,
	nullif(current_setting('statement_timeout'), '0')::interval / 4,
	nullif(current_setting('transaction_timeout', true), '0')::interval / 4)))::text, true)`

// Begin locks the table against changes to its columns, and makes sure that it is still what the rows and the SQL
// were made for.
func (l *loader) Begin(ctx context.Context, conn *pgconn.PgConn, batch *pgconn.Batch) error {
	t := l.table
	l.phase = beginning
	if l.shortLocks {
		pg.Queue(batch, shortLocksSQL)
	}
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
		l.notesChanges = l.careful != nil || slices.ContainsFunc(l.chunks, setsAside) || fromEnd(3) == "t"
	}
	return nil
}

func (l *loader) Load(ctx context.Context, conn *pgconn.PgConn, pending []*store.Chunk) error {
	l.phase = loading
	if err := l.loadChunks(ctx, conn, l.withRows(pending)); err != nil {
		return err
	}
	l.phase = finishing
	return nil
}

func (l *loader) loadChunks(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) (err error) {
	var data [][]byte
	for _, c := range chunks {
		c.RejectedRows = 0
		c.SupersededRows = 0
		if len(c.Data) > 0 {
			data = append(data, c.Data)
		}
	}
	var left []leftOut
	switch {
	case l.careful != nil:
		left, err = l.careful.load(ctx, l, conn, l.table.records(chunks))
	case l.table.upsert == nil:
		err = pg.CopyIn(ctx, conn, l.table.copySQL(), l.table.binary, data)
	default:
		left, err = l.loadRecords(ctx, conn, l.table.records(chunks), nil)
	}
	for _, out := range left {
		out.note()
	}
	return err
}

// loadRecords loads a set of records, and then runs further statements. It returns what a replay has left out.
func (l *loader) loadRecords(
	ctx context.Context, conn *pgconn.PgConn, records []record, then []string,
) (left []leftOut, err error) {
	t := l.table
	if t.upsert == nil {
		sql := strings.Join(append([]string{t.copySQL()}, then...), "; ")
		return nil, pg.CopyIn(ctx, conn, sql, t.binary, copyData(records))
	}
	for len(records) > 0 {
		segment := firstSegment(records)
		records = records[len(segment):]
		after := then
		if len(records) > 0 {
			after = t.resetSQL()
		}
		out, err := l.upsert(ctx, conn, segment, after)
		if err != nil {
			return nil, err
		}
		left = append(left, out...)
	}
	return left, nil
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

// upsert stages and applies some records of one segment, and then runs further statements.
func (l *loader) upsert(ctx context.Context, conn *pgconn.PgConn, records []record, then []string) ([]leftOut, error) {
	u := l.table.upsert
	if err := pg.CopyIn(ctx, conn, l.table.copySQL(), l.table.binary, copyData(records)); err != nil {
		return nil, err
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
				return nil, err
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
	return left, conn.ExecBatch(ctx, &batch).Close()
}
