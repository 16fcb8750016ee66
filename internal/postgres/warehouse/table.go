// Package warehouse loads rows into the output tables, inside the fenced transaction of package store.
//
// A Table is bound to the live columns once, and encodes rows for COPY. A Writer appends them, or upserts them
// through a temporary table, one table after another (segment.go) or record by record (interleave.go). If a
// transaction fails, the Writer finds out whether it was too large (size.go), which records the tables refuse
// (search.go), and whether those are to blame (blame.go). A record's rows reach all tables or none.
package warehouse

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A Table is an output table, with the columns that the pipeline fills.
type Table struct {
	relation *pg.Relation
	columns  []*pg.Column
	upsert   *upsert   // nil appends
	skipping *skipping // nil unless an append skips conflicts
	binary   bool      // all columns have a binary form, which costs the server far less than text
	shape    string    // see shapeSQL
}

// shapeSQL gives the types of a table's columns. Binary COPY would misread rows that were encoded for others.
const shapeSQL = `select coalesce(string_agg(concat_ws(' ', attname, atttypid, atttypmod), ',' order by attnum), '')
	from pg_attribute where attrelid = to_regclass($1) and attnum > 0 and not attisdropped`

// Describe reads the output table from the catalogue. The name is spelled as in SQL.
func Describe(ctx context.Context, pool *pg.Pool, name string) (*Table, error) {
	t := &Table{}
	// The shape comes first: a change between the two queries is then noticed at the first commit.
	shapeErr := pool.QueryRow(ctx, shapeSQL, name).Scan(&t.shape)
	relation, err := pg.Describe(ctx, pool, name)
	if err != nil || shapeErr != nil {
		return nil, cmp.Or(err, shapeErr)
	}
	t.relation = relation
	t.binary = !slices.ContainsFunc(relation.Columns, func(c pg.Column) bool { return c.TextOnly })
	if t.relation.Kind == pg.View || t.relation.Kind == pg.MaterialisedView {
		return nil, pg.Problemf("%s is a view; the output must be a table", name)
	}
	if t.relation.RowSecurity {
		return nil, pg.Problemf("%s has row-level security for this user, under which PostgreSQL does not allow COPY", name)
	}
	return t, nil
}

// Fill adds a column to those that a row has.
func (t *Table) Fill(name string) (*pg.Column, error) {
	column, err := t.relation.Column(name)
	switch {
	case err != nil:
		return nil, err
	case column.Generated:
		return nil, pg.Problemf("column %q of %s is generated, so it cannot be given a value", column.Name, t.relation.Name)
	case slices.Contains(t.columns, column):
		return nil, pg.Problemf("column %q is given twice", column.Name)
	}
	t.columns = append(t.columns, column)
	t.binary = t.binary && column.Type.HasBinary()
	return column, nil
}

// ColumnType returns nil if there is no such column.
func (t *Table) ColumnType(name string) *pg.Type {
	column, err := t.relation.Column(name)
	if err != nil {
		return nil
	}
	return &column.Type
}

// SameColumn reports whether two names are those of one column.
func (t *Table) SameColumn(a, b string) bool {
	first, _ := t.relation.Column(a)
	second, _ := t.relation.Column(b)
	return a == b || first != nil && first == second
}

// ColumnsWithoutDefault returns the names of the columns that are null unless a row has a value for them.
func (t *Table) ColumnsWithoutDefault() (names []string) {
	for _, c := range t.relation.Columns {
		if !c.Generated && !c.HasDefault {
			names = append(names, c.Name)
		}
	}
	return names
}

// Check returns why no row could be loaded, if so, once all columns are filled.
func (t *Table) Check() error {
	var unfilled, denied []string
	for i := range t.relation.Columns {
		c := &t.relation.Columns[i]
		filled := slices.Contains(t.columns, c)
		switch {
		case filled:
			if !c.MayInsert {
				denied = append(denied, pg.Quote(c.Name))
			}
		case c.DeniedSequence != "":
			return t.deniedSequence(c)
		case c.Required && !t.relation.BeforeInsert:
			unfilled = append(unfilled, pg.Quote(c.Name))
		}
	}
	switch {
	case denied != nil:
		return pg.Problemf("this user lacks the INSERT privilege on %s (%s)",
			t.relation.Name, strings.Join(denied, ", "))
	case unfilled != nil:
		return pg.Problemf("`columns` must give %s of %s a value: NOT NULL, with no default",
			strings.Join(unfilled, ", "), t.relation.Name)
	}
	return nil
}

func (t *Table) deniedSequence(c *pg.Column) error {
	return pg.Problemf(
		"this user lacks the USAGE privilege on the sequence %s, from which column %q of %s takes its default",
		c.DeniedSequence, c.Name, t.relation.Name)
}

var actionType = pg.Builtin(pgtype.TextOID, "text", -1)

// AppendRow appends a row of COPY data. Its values have been fitted to the columns, in the order of Fill.
// With Upsert, the row's action follows them.
func (t *Table) AppendRow(dst []byte, values []value.Value) []byte {
	if t.binary {
		dst = binary.BigEndian.AppendUint16(dst, uint16(len(values)))
		for i, c := range t.columns {
			dst = c.Type.AppendBinary(dst, values[i])
		}
		if t.upsert != nil {
			dst = actionType.AppendBinary(dst, values[len(t.columns)])
		}
		return dst
	}
	for _, v := range values {
		dst = append(pg.AppendCopyText(dst, v), '\t')
	}
	dst[len(dst)-1] = '\n'
	return dst
}

func (t *Table) names() []string {
	names := make([]string, len(t.columns))
	for i, c := range t.columns {
		names[i] = pg.Quote(c.Name)
	}
	return names
}

// copySQL copies rows straight to the table.
func (t *Table) copySQL() string {
	return fmt.Sprintf("copy %s (%s) from stdin%s", t.relation.SQL, strings.Join(t.names(), ", "), t.copyFormat())
}

func (t *Table) copyFormat() string {
	if t.binary {
		return " (format binary)"
	}
	return ""
}
