package warehouse

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A loader is the store.Loader of one transaction. It loads all records at once, unless it is careful.
type loader struct {
	outputs outputs
	db      *store.DB
	chunks  []*Chunk
	careful *careful // if set, refused rows become dead letters, and do not fail the transaction

	deliver   Deliver
	linkedSQL string // see outputs.linkedSQL

	// shortLocks makes a wait for a lock end before any other timeout, which would look like too much work.
	shortLocks bool

	// As of this try:
	notesChanges bool // of an upsert; see store/changes.go
	interleaves  bool // see interleave.go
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

// Begin locks the tables against changes to their columns, and makes sure that they are still what the rows and the
// SQL were made for.
func (l *loader) Begin(ctx context.Context, conn *pgconn.PgConn, batch *pgconn.Batch) error {
	l.phase = beginning
	if l.shortLocks {
		pg.Queue(batch, shortLocksSQL)
	}
	for _, o := range l.outputs {
		o.queueSettings(batch)
		if o.upsert != nil || o.skipping != nil {
			pg.Queue(batch, o.stage.create)
		}
		// This takes the lock that COPY takes, and needs only the privilege that COPY needs.
		pg.Queue(batch, fmt.Sprintf("explain insert into %s (%s) overriding system value select null where false",
			o.relation.SQL, pg.Quote(o.columns[0].Name)))
	}
	answers := l.queueQuestions(batch)
	results, err := conn.ExecBatch(ctx, batch).ReadAll()
	if pg.ServerError(err, undefinedColumn) != nil {
		return fmt.Errorf("%s: %w", l.outputs.names(), pg.ErrChanged)
	}
	if err != nil {
		return err
	}
	for i, result := range results[len(results)-len(answers):] {
		if err := answers[i](string(result.Rows[0][0])); err != nil {
			return err
		}
	}
	if !l.interleaves {
		return nil
	}
	var stages pgconn.Batch
	for _, o := range l.outputs {
		pg.Queue(&stages, o.stage.create)
	}
	return conn.ExecBatch(ctx, &stages).Close()
}

// queueQuestions adds queries of one value each, and returns for each what takes its answer.
func (l *loader) queueQuestions(batch *pgconn.Batch) (answers []func(string) error) {
	for _, o := range l.outputs {
		expect := func(sql, expected string) {
			pg.Queue(batch, sql, o.relation.SQL)
			answers = append(answers, func(answer string) error {
				if answer != expected {
					return fmt.Errorf("%s: %w", o.relation.Name, pg.ErrChanged)
				}
				return nil
			})
		}
		expect(shapeSQL, o.shape)
		if o.upsert != nil {
			expect(summarySQL, o.upsert.summary)
		}
		if o.skipping != nil {
			expect(indexesSQL, o.skipping.indexes)
		}
	}
	if l.outputs.upserts() {
		l.db.QueueMustNote(batch)
		answers = append(answers, func(answer string) error {
			setsAside := func(c *Chunk) bool { return len(c.Dead)+len(c.Waiting)+len(c.Excluded) > 0 }
			l.notesChanges = l.careful != nil || slices.ContainsFunc(l.chunks, setsAside) || answer == "t"
			return nil
		})
	}
	if l.linkedSQL != "" {
		pg.Queue(batch, l.linkedSQL)
		answers = append(answers, func(answer string) error {
			l.interleaves = answer == "t"
			return nil
		})
	}
	return answers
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
	for _, c := range chunks {
		c.startTry()
	}
	excludes := func(c *Chunk) bool { return len(c.Excluded) > 0 }
	var left []leftOut
	switch {
	case l.careful != nil:
		left, err = l.careful.load(ctx, l, conn, l.outputs.records(chunks))
	case slices.ContainsFunc(l.outputs, l.stages), slices.ContainsFunc(chunks, excludes):
		left, err = l.loadRecords(ctx, conn, l.outputs.records(chunks), nil)
	default:
		err = l.copyChunks(ctx, conn, chunks)
	}
	for _, out := range left {
		out.note()
	}
	return err
}

// stages reports whether an output's rows go through its stage in this try.
func (l *loader) stages(o *output) bool { return l.interleaves || o.upsert != nil || o.skipping != nil }

// copyChunks is the fast path: one COPY for each table, and no work for each record.
func (l *loader) copyChunks(ctx context.Context, conn *pgconn.PgConn, chunks []*Chunk) error {
	for _, o := range l.outputs {
		var data [][]byte
		for _, c := range chunks {
			if rows := c.Parts[o.index].Data; len(rows) > 0 {
				data = append(data, rows)
			}
		}
		if err := pg.CopyIn(ctx, conn, o.copySQL(), o.binary, data); err != nil {
			return o.failed(err)
		}
	}
	return nil
}

// loadRecords loads a set of records, and then runs further statements. It returns what it has left out.
func (l *loader) loadRecords(
	ctx context.Context, conn *pgconn.PgConn, records []record, then []string,
) (left []leftOut, err error) {
	for len(records) > 0 {
		s := segment{loader: l, conn: conn, records: records}
		if l.outputs.upserts() {
			s.records = firstSegment(records)
		}
		records = records[len(s.records):]
		after := then
		if len(records) > 0 {
			after = l.resetSQL()
		}
		if err := s.load(ctx, after); err != nil {
			return nil, err
		}
		left = append(left, s.left...)
	}
	return left, nil
}

// resetSQL returns what must follow a load if there is to be another in the same transaction.
func (l *loader) resetSQL() (statements []string) {
	for _, o := range l.outputs {
		if l.stages(o) {
			statements = append(statements, "delete from "+o.stage.name)
		}
	}
	return statements
}

var errUndelivered = errors.New("the records have not reached their other outputs")

// BeforeCommit lets the records leave for their other outputs, once nothing that the rows hold can fail COMMIT.
func (l *loader) BeforeCommit(ctx context.Context, conn *pgconn.PgConn, pending []*store.Chunk) error {
	if l.deliver == nil {
		return nil
	}
	// The check stands in for COMMIT, to which statement_timeout does not apply.
	err := conn.Exec(ctx, "set local statement_timeout = 0; set constraints all immediate").Close()
	if _, answered := errors.AsType[*pgconn.PgError](err); answered {
		return fmt.Errorf("%w: %w", store.ErrAtCommit, err)
	}
	if err == nil && !l.deliver(l.withRows(pending)) {
		return errUndelivered
	}
	return err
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
