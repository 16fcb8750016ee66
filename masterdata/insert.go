package masterdata

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// An inserter makes missing rows, each batch in one statement that commits by itself.
//
// The unique index decides between instances that meet a new key together: the later insert waits for the earlier,
// and then does nothing. All insert in the order of the keys, so they do not deadlock. Only a batch that is refused
// goes again in the order of its records, which then decides which rows are kept; a deadlock there is retried.
type inserter struct {
	table   *table
	key     []keyPart    // in the order of the calls of Key
	columns []*pg.Column // the key's, and then the others
	sql     string       // takes an array of texts for each column
}

func (t *table) Inserter(ctx context.Context, names []string) (master.Inserter, error) {
	in := &inserter{table: t, key: slices.Clone(t.key)}
	slices.SortFunc(in.key, func(a, b keyPart) int { return a.place - b.place })
	for _, part := range in.key {
		in.columns = append(in.columns, part.column)
	}
	for _, name := range names {
		column, err := t.relation.Column(name)
		if err != nil {
			return nil, err
		}
		in.columns = append(in.columns, column)
	}
	if err := in.checkColumns(); err != nil {
		return nil, err
	}
	target, err := in.conflictTarget(ctx)
	if err != nil {
		return nil, err
	}
	in.sql = in.statement(target)
	return in, in.checkWritable(ctx)
}

func (in *inserter) checkColumns() error {
	r := in.table.relation
	if in.table.opaque() || r.Kind == pg.MaterialisedView {
		return pg.Problemf("on_miss: insert needs a table, and %s is a view or a foreign table", r.Name)
	}
	for i := range r.Columns {
		c := &r.Columns[i]
		filled := slices.Contains(in.columns, c)
		switch {
		case filled && c.Generated:
			return pg.Problemf("column %q of %s is generated, so on_miss: insert cannot give it a value", c.Name, r.Name)
		case filled && !c.MayInsert:
			return pg.Problemf("this user lacks the INSERT privilege on column %q of %s", c.Name, r.Name)
		case !filled && c.DeniedSequence != "":
			return pg.Problemf("this user lacks the USAGE privilege on the sequence %s, from which column %q of %s "+
				"takes its default", c.DeniedSequence, c.Name, r.Name)
		case !filled && c.Required && !r.BeforeInsert:
			return pg.Problemf("`insert` must give %q of %s a value: NOT NULL, with no default", c.Name, r.Name)
		}
	}
	return nil
}

// uniqueIndexSQL finds the columns and the condition of a unique index on no columns but some, a whole one first.
// ON CONFLICT cannot use one that is deferrable.
const uniqueIndexSQL = `
	select string_agg(quote_ident(a.attname), ', '), coalesce(pg_get_expr(i.indpred, i.indrelid), '')
	from pg_index i cross join unnest(i.indkey[0:i.indnkeyatts - 1]) k(attnum)
	left join pg_attribute a on a.attrelid = i.indrelid and a.attnum = k.attnum
	where i.indrelid = $1::oid and i.indisunique and i.indimmediate and i.indisvalid
	group by i.indexrelid, 2
	having bool_and(coalesce(a.attname::text = any($2::text[]), false))
	order by 2, count(*) desc limit 1`

func (in *inserter) conflictTarget(ctx context.Context) (string, error) {
	r := in.table.relation
	var names, quoted []string
	for _, part := range in.key {
		names = append(names, part.column.Name)
		quoted = append(quoted, pg.Quote(part.column.Name))
	}
	var columns, condition string
	err := in.table.db.pool.QueryRow(ctx, uniqueIndexSQL, r.OID, names).Scan(&columns, &condition)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", pg.Problemf("on_miss: insert needs a unique index on the key, or two instances could both make a row; "+
			"the table's owner can run: CREATE UNIQUE INDEX ON %s (%s)", r.SQL, strings.Join(quoted, ", "))
	}
	if condition != "" {
		condition = " where " + condition
	}
	return "(" + columns + ")" + condition, err
}

// statement leaves out the keys that are there before it comes to ON CONFLICT. That would use up a value of the table's
// sequence for each, and would miss a row that a partial index does not cover.
func (in *inserter) statement(conflictTarget string) string {
	var names, arrays, aliases, values, sameKey []string
	for i, c := range in.columns {
		names = append(names, pg.Quote(c.Name))
		arrays = append(arrays, fmt.Sprintf("$%d::text[]", i+1))
		aliases = append(aliases, fmt.Sprintf("c%d", i))
		values = append(values, fmt.Sprintf("wanted.c%d::%s", i, c.Type.Cast))
		if i < len(in.key) {
			sameKey = append(sameKey, fmt.Sprintf("stored.%s::%s %s %s", names[i], c.Type.Cast, c.Operator("="), values[i]))
		}
	}
	// OFFSET 0 keeps the subquery a probe of the index for each key, whatever the table's statistics say.
	return fmt.Sprintf(`insert into %[1]s (%[2]s) overriding system value
		select %[3]s from rows from (unnest(%[4]s)) with ordinality wanted (%[5]s, place)
		where not exists (select from %[1]s stored where %[6]s offset 0)
		order by wanted.place
		on conflict %[7]s do nothing`,
		in.table.relation.SQL, strings.Join(names, ", "), strings.Join(values, ", "), strings.Join(arrays, "), unnest("),
		strings.Join(aliases, ", "), strings.Join(sameKey, " and "), conflictTarget)
}

func (in *inserter) checkWritable(ctx context.Context) error {
	pool := in.table.db.pool
	var readOnly bool
	if err := pool.QueryRow(ctx, "select current_setting('transaction_read_only')::boolean").Scan(&readOnly); err != nil {
		return err
	}
	if readOnly {
		return pg.Problem("on_miss: insert needs a master that may be written, " +
			"and postgres.master is a standby or read-only")
	}
	_, err := pool.Exec(ctx, "explain "+in.sql, in.arrays(nil)...)
	return asProblem(err, "cannot insert rows into "+in.table.relation.Name)
}

func (in *inserter) Fit(column int, v value.Value, zone *time.Location) (value.Value, error) {
	c := in.columns[column]
	stored, err := c.Type.Fit(v, zone)
	if err == nil && column < len(in.key) {
		part := &in.key[column]
		sought, _ := part.typ.Fit(v, zone) // the lookup has done the same
		if !bytes.Equal(part.append(nil, stored, true), part.append(nil, sought, true)) {
			err = fmt.Errorf("%v would be stored as %v, which is another key", v, stored)
		}
	}
	if err != nil {
		return v, fmt.Errorf("column %s: %w", c.Name, err)
	}
	return stored, nil
}

func (in *inserter) Insert(ctx context.Context, rows [][]value.Value) (master.Inserted, error) {
	result := master.Inserted{Refused: map[int]error{}}
	refusal, err := in.persist(ctx, slices.SortedFunc(slices.Values(rows), in.compareKeys), &result)
	if refusal != nil {
		err = in.insertOrHalve(ctx, rows, 0, &result)
	}
	return result, err
}

func (in *inserter) compareKeys(a, b []value.Value) int {
	byText := func(x, y value.Value) int { return strings.Compare(x.Text(), y.Text()) }
	return slices.CompareFunc(a[:len(in.key)], b[:len(in.key)], byText)
}

// insertOrHalve inserts some rows, the first of which has an index, but for those that the table refuses.
func (in *inserter) insertOrHalve(ctx context.Context, rows [][]value.Value, first int, result *master.Inserted) error {
	refusal, err := in.persist(ctx, rows, result)
	switch {
	case refusal == nil:
		return err
	case len(rows) == 1:
		result.Refused[first] = refusal
		return nil
	}
	half := len(rows) / 2
	if err := in.insertOrHalve(ctx, rows[:half], first, result); err != nil {
		return err
	}
	return in.insertOrHalve(ctx, rows[half:], first+half, result)
}

// persist tries until the rows are inserted or refused. A try whose reply was lost does no harm: the next finds them.
func (in *inserter) persist(ctx context.Context, rows [][]value.Value, result *master.Inserted) (refusal, err error) {
	t := in.table
	for failures := 1; ; failures++ {
		err := t.patience.Do(ctx, func(ctx context.Context) error { return in.try(ctx, rows, result) })
		refusal := asRefusal(err)
		if err == nil || refusal != nil {
			t.outage.Over()
			return refusal, nil
		}
		// The statement names a column that is gone or has another type, or the unique index is gone.
		if stale := pg.ServerError(err, "42703", "42804", "42883", "42P10"); stale != nil && stale.Where == "" {
			return nil, fmt.Errorf("%s: %w", t.relation.Name, pg.ErrChanged)
		}
		if err := t.Retry(ctx, fmt.Errorf("inserting missing rows: %w", err), failures); err != nil {
			return nil, err
		}
	}
}

func (in *inserter) try(ctx context.Context, rows [][]value.Value, result *master.Inserted) error {
	var batch pgx.Batch
	var inserted int64
	batch.Queue("select " + pg.PortableInput + ", " + indexOnly)
	batch.Queue(in.sql, in.arrays(rows)...).Exec(func(tag pgconn.CommandTag) error {
		inserted = tag.RowsAffected()
		return nil
	})
	err := in.table.db.pool.RunBatch(ctx, &batch)
	if err == nil {
		result.Rows += inserted
	}
	return err
}

// arrays returns the statement's parameters.
func (in *inserter) arrays(rows [][]value.Value) []any {
	arrays := make([]any, len(in.columns))
	for column := range in.columns {
		texts := make([]*string, len(rows))
		for i, row := range rows {
			if !row[column].IsNull() {
				texts[i] = new(row[column].Text())
			}
		}
		arrays[column] = texts
	}
	return arrays
}

// asRefusal returns nil unless an error is one that a row's values cause: a data exception, a constraint, a policy,
// a trigger's exception, or a limit such as the size of an index's row.
func asRefusal(err error) error {
	server := pg.ServerError(err, "")
	if server == nil {
		return nil
	}
	const sequenceUsedUp = "2200H"
	ofValues := pg.ServerError(err, "0A", "22", "23", "27", "44", "54", "P0") != nil && server.Code != sequenceUsedUp
	raised := server.Routine == "exec_stmt_raise" && pg.ServerError(err, "40", "55P03") == nil
	if !ofValues && !raised && server.Routine != "ExecWithCheckOptions" {
		return nil
	}
	detail := strings.TrimSuffix(server.Message+": "+server.Detail, ": ")
	return fmt.Errorf("%s (SQLSTATE %s)", detail, server.Code)
}
