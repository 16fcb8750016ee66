package warehouse

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// An upsert has the effect that its rows would have one by one. They are copied to a temporary table, the stage, and
// applied from there in one of three ways, the first that is sure to have that effect:
//
//  1. Coalesced (coalesce.go): only the last row of each key reaches the table. That needs a table on which nothing
//     can tell the difference, so one without triggers, foreign keys, checks or a second unique index, and rows that
//     do not depend on what is stored.
//  2. In one statement, in their order (ordered.go), if they are neither deletes nor moves, keep the same columns,
//     no key repeats, and nothing on the table acts only once for a statement, or at its end.
//  3. One by one, in a loop on the server (ordered.go).

// The action of a row follows its columns. Null writes the whole row.
const (
	// DeleteAction removes the row that has the key. The other columns are null.
	DeleteAction = "d"
	// MoveAction has the key that the next row had until now. The other columns are null.
	MoveAction = "m"
	// DoubtfulDeleteAction is a delete whose key may hold a filler. If no row has the key, the record is refused.
	DoubtfulDeleteAction = "q"
)

// Removes reports whether an action takes a row away from its key.
func Removes(action string) bool {
	return action == DeleteAction || action == MoveAction || action == DoubtfulDeleteAction
}

// removesSQL is Removes for the action of a staged row.
func removesSQL(row string) string {
	return fmt.Sprintf("(%s.%s in ('%s', '%s', '%s') is true)",
		row, actionColumn, DeleteAction, MoveAction, DoubtfulDeleteAction)
}

// Any other action has one of these for each column.
const (
	SetColumn       = '-'
	AbsentColumn    = 'a' // keeps the stored value; in a new row it is the column's default
	UnchangedColumn = 'u' // keeps the stored value; without a stored row the record is refused
	DoubtfulNull    = 'n' // is null, but may stand for an unchanged value; if one is stored the record is refused

	// KeptColumns are those that keep the stored value.
	KeptColumns = string(AbsentColumn) + string(UnchangedColumn)
)

// UpsertOptions say how rows replace each other. Columns are indexes among those that are filled.
type UpsertOptions struct {
	Key     []int
	Version int  // -1 for none
	Deletes bool // rows may be deletes or moves
	Absent  bool // rows may have an AbsentColumn
}

// An upsert is the SQL for one table. In its statements s is a staged row, and o the row that it is compared with.
type upsert struct {
	UpsertOptions
	traits
	table, stage string
	columns      []*pg.Column
	names        []string // of the columns, quoted

	staging stage  // whose name is stage
	ordered string // the ways 2 and 3
}

// Upsert makes rows replace those with the same key, once all columns are filled.
func (t *Table) Upsert(ctx context.Context, pool *pg.Pool, options UpsertOptions) error {
	u := &upsert{UpsertOptions: options, table: t.relation.SQL, columns: t.columns, names: t.names()}
	u.staging = newStage(t.columns, u.table, true)
	u.stage = u.staging.name
	if err := u.check(ctx, pool, t.relation.Name); err != nil {
		return err
	}
	if err := u.readTraits(ctx, pool); err != nil {
		return err
	}
	for i, c := range u.columns {
		if u.Absent && c.DeniedSequence != "" && !slices.Contains(u.Key, i) {
			return t.deniedSequence(c)
		}
	}
	u.ordered = u.orderedSQL()
	t.upsert = u
	return nil
}

// RefusesNull reports whether an upsert of a null into a column is sure to fail. The caller must then refuse such a
// row itself, or it would pass unseen where a later row of its key takes its place.
func (t *Table) RefusesNull(column int) bool {
	return t.upsert != nil && t.upsert.independent && t.upsert.notNull[column]
}

// check has the server plan the statements, which needs their privileges and a unique index on the key.
func (u *upsert) check(ctx context.Context, pool *pg.Pool, name string) error {
	const noConflictTarget = "42P10"
	_, err := pool.Exec(ctx, "explain "+u.insertSQL(nullsSQL(u.columns)))
	if pg.ServerError(err, noConflictTarget) != nil {
		return pg.Problemf(
			"%s has no unique index on just the columns of upsert_key; its owner can run: CREATE UNIQUE INDEX ON %s (%s)",
			name, u.table, u.keyList())
	}
	if err == nil && u.Deletes {
		_, err = pool.Exec(ctx, "explain delete from "+u.table+" where false")
	}
	var mayStage bool
	if err == nil {
		err = pool.QueryRow(ctx, mayStageSQL).Scan(&mayStage)
	}
	if mistake := pg.ServerError(err, "0A", "42", "55000"); mistake != nil {
		return pg.Problemf("cannot upsert into %s: %s", name, mistake.Message)
	}
	if err == nil && !mayStage {
		return pg.Problemf("this user lacks the privilege TEMPORARY on the database, which upserts need")
	}
	return err
}

// insertSQL upserts the whole rows of a query.
func (u *upsert) insertSQL(query string) string {
	return u.insertOrSetSQL(query, func(column int) string { return "excluded." + u.names[column] })
}

// insertOrSetSQL upserts the rows of a query. newValue gives what a column of a stored row o is set to.
func (u *upsert) insertOrSetSQL(query string, newValue func(column int) string) string {
	var assignments []string
	for i, name := range u.names {
		if !slices.Contains(u.Key, i) {
			assignments = append(assignments, name+" = "+newValue(i))
		}
	}
	onConflict := "nothing"
	if assignments != nil {
		onConflict = "update set " + strings.Join(assignments, ", ") + " where " + u.mayReplace("excluded")
	}
	return fmt.Sprintf("insert into %s as o (%s) overriding system value %s on conflict (%s) do %s",
		u.table, strings.Join(u.names, ", "), query, u.keyList(), onConflict)
}

// mayReplace is true unless a row's version is less than that of the stored row o. A null is less than any version.
func (u *upsert) mayReplace(row string) string {
	if u.Version < 0 {
		return "true"
	}
	atLeast := u.columns[u.Version].Operator(">=")
	return fmt.Sprintf("(%s.%s %s o.%[2]s or o.%[2]s is null)", row, u.names[u.Version], atLeast)
}

func (u *upsert) keyList() string {
	return u.eachKey(", ", func(column int) string { return u.names[column] })
}

// sameKey is true if the row o has the key of another row.
func (u *upsert) sameKey(row string) string {
	sameValue := func(column int) string {
		return fmt.Sprintf("o.%s %s %s.%[1]s", u.names[column], u.columns[column].Operator("="), row)
	}
	return "(" + u.eachKey(" and ", sameValue) + ")"
}

func (u *upsert) eachKey(separator string, sql func(column int) string) string {
	parts := make([]string, len(u.Key))
	for i, column := range u.Key {
		parts[i] = sql(column)
	}
	return strings.Join(parts, separator)
}

// literal returns a string constant that reads the same whatever standard_conforming_strings is.
func literal(s string) string {
	return "E'" + strings.NewReplacer(`\`, `\\`, `'`, `''`).Replace(s) + "'"
}
