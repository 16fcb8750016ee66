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

// savepoints is the target of a search in the output tables. The savepoint "empty" precedes all rows, and "good"
// follows the last that were accepted.
type savepoints struct {
	loader  *loader
	conn    *pgconn.PgConn
	records []record
	left    []leftOut // of the records that are loaded

	tables   map[*output][]string // the names of each table and its partitions
	defers   map[*output]bool     // it has a deferred constraint or trigger
	selfKeys []string             // of the foreign keys among all those tables
	checkSQL string               // checks the deferred constraints and defers them again; "" if the database has none
}

// constraintsSQL gives a kind and a name in each row, for the table $1 among the outputs $2. Any table's deferred
// constraint counts, since a trigger may write to any table.
const constraintsSQL = `
	select 'table', relname::text from pg_class where oid = any(` + tablesSQL + `)
	union select 'self', conname from pg_constraint
		where conrelid = any(` + tablesSQL + `) and confrelid in (
			select coalesce(relid, to_regclass(name)) from unnest($2) name
			left join pg_partition_tree(to_regclass(name)) on true)
	union select 'defers', '' from pg_trigger where tgrelid = any(` + tablesSQL + `) and tginitdeferred
	union select 'immediate', format('%s.%I', connamespace::regnamespace, conname) from pg_constraint
		where conrelid = any(` + tablesSQL + `) and condeferrable and not condeferred
			and has_schema_privilege(connamespace, 'usage')
	union select 'deferred', '' from pg_constraint where condeferred`

func newSavepoints(ctx context.Context, l *loader, conn *pgconn.PgConn, records []record) (*savepoints, error) {
	s := &savepoints{loader: l, conn: conn, records: records, tables: map[*output][]string{}, defers: map[*output]bool{}}
	var relations []string
	for _, o := range l.outputs {
		relations = append(relations, o.relation.SQL)
	}
	all, err := pgtype.NewMap().Encode(pgtype.TextArrayOID, pgtype.TextFormatCode, relations, nil)
	if err != nil {
		return nil, err
	}
	names := map[string][]string{}
	for _, o := range l.outputs {
		params := [][]byte{[]byte(o.relation.SQL), all}
		result := conn.ExecParams(ctx, constraintsSQL, params, []uint32{pgtype.TextOID, pgtype.TextArrayOID}, nil, nil).Read()
		if result.Err != nil {
			return nil, result.Err
		}
		for _, row := range result.Rows {
			kind := string(row[0])
			switch kind {
			case "table":
				s.tables[o] = append(s.tables[o], string(row[1]))
			case "defers":
				s.defers[o] = true
			default:
				names[kind] = append(names[kind], string(row[1]))
			}
		}
	}
	s.selfKeys = names["self"]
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
	then := s.loader.resetSQL()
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
	return s.describe(s.loader, server, outputOf(err), byCheck == checked), s.exec(ctx, "rollback to good")
}

// describe says when an error of a loader came, and whether other records could cure it. The changes of an upsert act
// one by one, so there only a deferred constraint waits for later ones. The output is nil if it is not known.
func (s *savepoints) describe(l *loader, server *pgconn.PgError, o *output, deferred bool) *refusal {
	why := &refusal{PgError: server, output: o, late: deferred}
	switch {
	case o == nil || o.upsert != nil || l.interleaves:
	case o.skipping != nil:
		why.late = server.Code == foreignKeyViolation // INSERT does not say when other errors come
	default:
		why.late = !duringCopy(server)
	}
	switch {
	case !why.late:
	case deliberate(server) || !hasCode(server, constraintViolation):
		why.curable = true // a trigger may look at any rows
		why.reachesOn = deferred
	case server.Code == foreignKeyViolation:
		why.curable = slices.Contains(s.selfKeys, server.ConstraintName)
		why.reachesOn = why.curable
	default:
		why.curable = deferred && l.outputs.upserts() // a later change may free a unique value
		why.reachesOn = why.curable
	}
	return why
}

// attribute returns a record's refusal with the output at fault. Where the error came after all rows, that is the
// likeliest of those for which the record has any: the one whose table it names, or one that defers a check.
func (s *savepoints) attribute(why *refusal, r record) *refusal {
	if why.output != nil {
		return why
	}
	likelihood := func(o *output) int {
		switch {
		case r.count(o) == 0:
			return 0
		case slices.Contains(s.tables[o], why.TableName):
			return 3
		case s.defers[o]:
			return 2
		}
		return 1
	}
	attributed := *why
	attributed.output = slices.MaxFunc(s.loader.outputs, func(a, b *output) int { return likelihood(a) - likelihood(b) })
	return &attributed
}

// probeRows returns what becomes of some rows in one output.
func (s *savepoints) probeRows(ctx context.Context, o *output, rows []byte) (*refusal, error) {
	parts := make([]Part, len(s.loader.outputs))
	for i := range parts {
		parts[i].Units = []Unit{{}}
	}
	parts[o.index] = Part{Data: rows, Units: []Unit{{Rows: 1, End: len(rows)}}}
	// They have no place by which to note their changes, but a load of no rows can still show that noting fails.
	return s.probe(ctx, &loader{notesChanges: len(rows) == 0}, parts)
}

// probeRecord returns what becomes of a record in all outputs, since its rows may need each other.
func (s *savepoints) probeRecord(ctx context.Context, r record) (*refusal, error) {
	var parts []Part
	for _, o := range s.loader.outputs {
		rows := r.rows(o)
		parts = append(parts, Part{Data: rows, Units: []Unit{{Rows: int32(r.count(o)), End: len(rows)}}})
	}
	return s.probe(ctx, &loader{interleaves: s.loader.interleaves}, parts)
}

// probe has a new loader try the parts of one record, which is never kept. Here a limit is a refusal like any other.
func (s *savepoints) probe(ctx context.Context, l *loader, parts []Part) (*refusal, error) {
	for i := range parts {
		parts[i].ReadsStored = true // an upsert must not coalesce the rows
	}
	chunk := &Chunk{Parts: parts, Place: func(int) store.Place { return store.Place{} }}
	l.outputs = s.loader.outputs
	l.db = s.loader.db
	l.chunks = []*Chunk{chunk}
	_, err := l.loadRecords(ctx, s.conn, []record{{chunk: chunk}}, nil)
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
		why = s.describe(l, server, outputOf(err), deferred)
	}
	return why, s.exec(ctx, "rollback to good")
}
