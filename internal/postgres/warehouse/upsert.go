package warehouse

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// The action of a row of an upsert is null, DeleteAction, or a character for each column that says whether to keep
// its stored value.
const (
	DeleteAction = "d"
	KeepColumn   = '1'
	SetColumn    = '0'
)

// An upsert copies rows to a temporary table, the stage, and applies them all at once with the effect that they would
// have one by one. The stage has the output's columns, and actionColumn and placeColumn.
type upsert struct {
	stage        string
	create, copy string
	deletes      []string // after these, the stage has only rows that come after their key's last delete
	keeps        []string // after these, each key's winning row has all its values
	insert       string
}

const (
	actionColumn = `"enrichd action"`
	placeColumn  = `"enrichd place"` // numbers the rows in the order of the COPY
)

// Upsert makes rows replace those with the same key, once all columns are filled. Key and version are indexes
// among those; version may be -1. With deletes, the privilege to delete is checked too.
func (t *Table) Upsert(ctx context.Context, pool *pgxpool.Pool, key []int, version int, deletes bool) error {
	const noConflictTarget = "42P10"
	u := newUpsert(t, key, version)
	_, err := pool.Exec(ctx, "explain "+u.insertOfNoRows(t.columns))
	if pg.ServerError(err, noConflictTarget) != nil {
		return pg.Problemf(
			"%s has no unique index on just the columns of upsert_key; its owner can run: CREATE UNIQUE INDEX ON %s (%s)",
			t.relation.Name, t.relation.SQL, strings.Join(pick(t.names(), key), ", "))
	}
	if err == nil && deletes {
		_, err = pool.Exec(ctx, "explain delete from "+t.relation.SQL+" where false")
	}
	var mayStage bool
	if err == nil {
		err = pool.QueryRow(ctx, "select has_database_privilege(current_database(), 'temporary')").Scan(&mayStage)
	}
	if mistake := pg.ServerError(err, "0A", "42", "55000"); mistake != nil {
		return pg.Problemf("cannot upsert into %s: %s", t.relation.Name, mistake.Message)
	}
	if err == nil && !mayStage {
		return pg.Problemf("this user lacks the privilege TEMPORARY on the database, which upserts need")
	}
	t.upsert = u
	return err
}

// insertOfNoRows returns the real insert with an empty query in place of the stage, so that the server can plan it
// before the stage exists.
func (u *upsert) insertOfNoRows(columns []*pg.Column) string {
	var nulls []string
	for _, c := range columns {
		nulls = append(nulls, "null::"+c.Type.Cast+" as "+pg.Quote(c.Name))
	}
	noRows := fmt.Sprintf("(select %s, 0 as %s where false) s", strings.Join(nulls, ", "), placeColumn)
	return strings.Replace(u.insert, u.stage, noRows, 1)
}

// applySQL returns what follows the COPY.
func (u *upsert) applySQL(deletes, keeps bool) string {
	var statements []string
	if deletes || keeps { // without statistics the planner would join the stage to itself in nested loops
		statements = append(statements, "analyze "+u.stage)
	}
	if deletes {
		statements = append(statements, u.deletes...)
	}
	if keeps {
		statements = append(statements, u.keeps...)
	}
	statements = append(statements, u.insert)
	return "; " + strings.Join(statements, "; ")
}
