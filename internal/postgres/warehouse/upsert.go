package warehouse

import (
	"context"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// The action of a row of an upsert is null, DeleteAction, or a character for each column that says whether to keep its stored value.
const (
	DeleteAction = "d"
	KeepColumn   = '1'
	SetColumn    = '0'
)

// An upsert copies rows to a temporary table, and applies them all at once with the effect that they would have one by one.
// That table's columns have the output's names, beside two of its own.
type upsert struct {
	stage        string
	create, copy string
	deletes      []string // after these, the stage has only rows that come after their key's last delete
	keeps        []string // after these, each key's winning row has all its values
	insert       string
}

const actionColumn, placeColumn = `"enrichd action"`, `"enrichd place"`

// Upsert makes rows replace those with the same key, once all columns are filled. Key and version are indexes
// among those; version may be -1. With deletes, the privilege to delete is checked too.
func (t *Table) Upsert(ctx context.Context, pool *pgxpool.Pool, key []int, version int, deletes bool) error {
	u := newUpsert(t, key, version)
	var nulls []string
	for _, c := range t.columns {
		nulls = append(nulls, "null::"+c.Type.Cast+" as "+pg.Quote(c.Name))
	}
	// The real statement, on no rows and not run.
	trial := strings.Replace(u.insert, u.stage, fmt.Sprintf("(select %s, 0 as %s where false) s", strings.Join(nulls, ", "), placeColumn), 1)
	_, err := pool.Exec(ctx, "explain "+trial)
	if pg.ServerError(err, "42P10") != nil {
		return pg.Problemf("%s has no unique index on just the columns of upsert_key; its owner can run: CREATE UNIQUE INDEX ON %s (%s)",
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

func pick(names []string, indexes []int) (picked []string) {
	for _, i := range indexes {
		picked = append(picked, names[i])
	}
	return picked
}

// each joins a format, in which %[1]s is the name, for some names.
func each(names []string, format, separator string) string {
	parts := make([]string, len(names))
	for i, name := range names {
		parts[i] = fmt.Sprintf(format, name)
	}
	return strings.Join(parts, separator)
}

// stagedType compares values as the column does. It is the base type, since a domain's constraints
// would refuse the nulls of a delete. The insert checks those.
func stagedType(c *pg.Column) string {
	typ := c.Type.Cast
	if class := c.Type.Class; c.Type.Typmod >= 0 && (class == pg.Timestamp || class == pg.Timestamptz || class == pg.TimeOfDay) {
		typ = strings.Replace(typ, " ", fmt.Sprintf("(%d) ", c.Type.Typmod), 1)
	}
	return typ + c.Collate
}

func newUpsert(t *Table, key []int, version int) *upsert {
	names := t.names()
	table := t.relation.SQL
	keys := pick(names, key)
	var definitions, others []string
	for i, c := range t.columns {
		definitions = append(definitions, names[i]+" "+stagedType(c))
		if !slices.Contains(key, i) {
			others = append(others, names[i])
		}
	}
	all := strings.Join(names, ", ")
	keyList := strings.Join(keys, ", ")
	hash := fnv.New64a()
	hash.Write([]byte(strings.Join(definitions, ",")))
	u := &upsert{stage: fmt.Sprintf("pg_temp.enrichd_%016x", hash.Sum64())}
	u.create = fmt.Sprintf("create temporary table if not exists %s (%s, %s text, %s bigint generated always as identity (cache 10000)) on commit delete rows",
		u.stage, strings.Join(definitions, ", "), actionColumn, placeColumn)
	u.copy = fmt.Sprintf("copy %s (%s, %s) from stdin", u.stage, all, actionColumn)

	sameKey := each(keys, "s.%[1]s = o.%[1]s", " and ")
	isDelete := actionColumn + " = '" + DeleteAction + "'"
	u.deletes = []string{
		fmt.Sprintf("delete from %s o using %s s where s.%s and %s", table, u.stage, isDelete, sameKey),
		fmt.Sprintf("delete from %s s using (select %s, max(%s) as %[3]s from %[1]s where %[4]s group by %[2]s) o where %[5]s and s.%[3]s <= o.%[3]s",
			u.stage, keyList, placeColumn, isDelete, sameKey),
	}
	winner := keyList + ", " + placeColumn + " desc"
	newer := ""
	if version >= 0 { // a null is less than any version
		v := names[version]
		winner = fmt.Sprintf("%s, %s desc nulls last, %s desc", keyList, v, placeColumn)
		newer = fmt.Sprintf(" where excluded.%[1]s >= o.%[1]s or o.%[1]s is null", v)
		u.keeps = append(u.keeps, fmt.Sprintf("delete from %s s using %s o where %s and s.%[4]s < o.%[4]s", u.stage, table, sameKey, v))
	}
	for i, name := range names {
		if slices.Contains(key, i) || i == version {
			continue
		}
		kept := fmt.Sprintf("substr(s.%s, %d, 1) = '%c'", actionColumn, i+1, KeepColumn)
		// The stored value, and then over it that of the best row here that has one.
		u.keeps = append(u.keeps,
			fmt.Sprintf("update %s s set %s = o.%[2]s from %s o where %s and %s", u.stage, name, table, kept, sameKey),
			fmt.Sprintf("update %s s set %s = o.%[2]s from (select distinct on (%s) %[3]s, %[2]s from %[1]s s where %[4]s is not true order by %[5]s) o where %[4]s and %[6]s",
				u.stage, name, keyList, kept, winner, sameKey))
	}
	onConflict := "nothing"
	if others != nil {
		onConflict = "update set " + each(others, "%[1]s = excluded.%[1]s", ", ") + newer
	}
	u.insert = fmt.Sprintf("insert into %s as o (%s) overriding system value select distinct on (%s) %[2]s from %[4]s order by %[5]s on conflict (%[3]s) do %[6]s",
		table, all, keyList, u.stage, winner, onConflict)
	return u
}

// applySQL returns what follows the COPY. Without statistics the planner would join the stage to itself in nested loops.
func (u *upsert) applySQL(deletes, keeps bool) string {
	statements := []string{""}
	if deletes || keeps {
		statements = append(statements, "analyze "+u.stage)
	}
	if deletes {
		statements = append(statements, u.deletes...)
	}
	if keeps {
		statements = append(statements, u.keeps...)
	}
	return strings.Join(append(statements, u.insert), "; ")
}
