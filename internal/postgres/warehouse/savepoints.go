package warehouse

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/postgres/store"
)

// savepoints is the target of a search in one table. The savepoint "empty" precedes all rows, and "good" follows the
// last that were accepted.
type savepoints struct {
	loader  *loader
	conn    *pgconn.PgConn
	records []record
	left    []leftOut // by the replays among the records that are loaded

	tables   []string // the names of the table and its partitions
	selfKeys []string // of the foreign keys among those
	checkSQL string   // checks the deferred constraints and defers them again; "" if the database has none
}

// constraintsSQL gives a kind and a name in each row. Any table's deferred constraint counts, since a trigger may
// write to any table.
const constraintsSQL = `
	select 'table', relname::text from pg_class where oid = any(` + tablesSQL + `)
	union select 'self', conname from pg_constraint
		where conrelid = any(` + tablesSQL + `) and confrelid = any(` + tablesSQL + `)
	union select 'immediate', format('%s.%I', connamespace::regnamespace, conname) from pg_constraint
		where conrelid = any(` + tablesSQL + `) and condeferrable and not condeferred
			and has_schema_privilege(connamespace, 'usage')
	union select 'deferred', '' from pg_constraint where condeferred`

func newSavepoints(ctx context.Context, l *loader, conn *pgconn.PgConn, records []record) (*savepoints, error) {
	params := [][]byte{[]byte(l.table.relation.SQL)}
	result := conn.ExecParams(ctx, constraintsSQL, params, []uint32{pgtype.TextOID}, nil, nil).Read()
	if result.Err != nil {
		return nil, result.Err
	}
	names := map[string][]string{}
	for _, row := range result.Rows {
		kind := string(row[0])
		names[kind] = append(names[kind], string(row[1]))
	}
	s := &savepoints{loader: l, conn: conn, records: records, tables: names["table"], selfKeys: names["self"]}
	if names["deferred"] != nil {
		// The check stands in for COMMIT, to which statement_timeout does not apply.
		s.checkSQL = `set local statement_timeout = 0; set constraints all immediate;
			set local statement_timeout to default; set constraints all deferred; `
		if immediate := names["immediate"]; immediate != nil {
			s.checkSQL += "set constraints " + strings.Join(immediate, ", ") + " immediate; "
		}
	}
	return s, s.exec(ctx, "savepoint empty; savepoint good")
}

func (s *savepoints) exec(ctx context.Context, sql string) error {
	return s.conn.Exec(ctx, sql).Close()
}

func (s *savepoints) load(ctx context.Context, numbers []int, deferred checks) (*refusal, error) {
	records := make([]record, len(numbers))
	for i, n := range numbers {
		records[i] = s.records[n]
	}
	checksFollow := deferred == checked && s.checkSQL != ""
	then := s.loader.table.resetSQL()
	if !checksFollow {
		then = append(then, "release good", "savepoint good")
	}
	left, err := s.loader.loadRecords(ctx, s.conn, records, then)
	if err != nil {
		return s.refuse(ctx, err, unchecked)
	}
	if checksFollow {
		if why, err := s.check(ctx); why != nil || err != nil {
			return why, err
		}
	}
	s.left = append(s.left, left...)
	return nil, nil
}

func (s *savepoints) check(ctx context.Context) (*refusal, error) {
	if s.checkSQL == "" {
		return nil, nil
	}
	if err := s.exec(ctx, s.checkSQL+"release good; savepoint good"); err != nil {
		return s.refuse(ctx, err, checked)
	}
	return nil, nil
}

func (s *savepoints) rewind(ctx context.Context) error {
	s.left = nil
	return s.exec(ctx, "rollback to empty; savepoint good")
}

// refuse goes back to the savepoint, if an error may be that of rows. A limit may be reached only because of what the
// transaction has loaded before, so it ends the search as an outage does.
func (s *savepoints) refuse(ctx context.Context, err error, byCheck checks) (*refusal, error) {
	server, answered := errors.AsType[*pgconn.PgError](err)
	if !answered || isOutage(server) || overLimit(server) {
		return nil, err
	}
	return s.describe(server, byCheck == checked), s.exec(ctx, "rollback to good")
}

// describe says when an error came, and whether other records could cure it. The changes of an upsert act one by one,
// so there only a deferred constraint waits for later ones.
func (s *savepoints) describe(server *pgconn.PgError, deferred bool) *refusal {
	appends := s.loader.table.upsert == nil
	why := &refusal{PgError: server, late: deferred || appends && !duringCopy(server)}
	switch {
	case !why.late:
	case deliberate(server) || !hasCode(server, constraintViolation):
		why.curable = true // a trigger may look at any rows
		why.reachesOn = deferred
	case server.Code == foreignKeyViolation:
		why.curable = slices.Contains(s.selfKeys, server.ConstraintName)
		why.reachesOn = why.curable
	default:
		why.curable = !appends // a later change may free a unique value
		why.reachesOn = why.curable
	}
	return why
}

// probe returns what becomes of some rows, which are never kept. Here a limit is a refusal like any other.
func (s *savepoints) probe(ctx context.Context, rows []byte) (*refusal, error) {
	// An upsert must not coalesce them. They have no place by which to note their changes, but a load of no rows can
	// still show that noting fails.
	chunk := &Chunk{Data: rows, ReadsStored: true, Place: func(int) store.Place { return store.Place{} }}
	l := &loader{table: s.loader.table, db: s.loader.db, chunks: []*Chunk{chunk}, notesChanges: len(rows) == 0}
	_, err := l.loadRecords(ctx, s.conn, []record{{Unit: Unit{End: len(rows)}, chunk: chunk}}, nil)
	deferred := err == nil && s.checkSQL != ""
	if deferred {
		err = s.exec(ctx, s.checkSQL)
	}
	var why *refusal
	if err != nil {
		server, answered := errors.AsType[*pgconn.PgError](err)
		if !answered || isOutage(server) || endsSession(server) {
			return nil, err
		}
		why = s.describe(server, deferred)
	}
	return why, s.exec(ctx, "rollback to good")
}
