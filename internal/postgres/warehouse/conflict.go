package warehouse

import (
	"context"
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// skipping is how an append leaves out the rows whose unique key is taken. COPY cannot, so they are staged, and
// inserted in their order by one statement with ON CONFLICT DO NOTHING.
type skipping struct {
	clause  string
	indexes string // what indexesSQL gave
}

// arbitersSQL gives the indexes of the table $1 and its partitions in which rows can conflict.
const arbitersSQL = " from pg_index where indrelid = any(" + tablesSQL + ") and (indisunique or indisexclusion)"

// indexesSQL changes when the clause may have to. Each transaction asks it again.
const indexesSQL = "select concat(bool_or(not indimmediate) is true, bool_or(not indisunique) is true)" + arbitersSQL

// SkipConflicts makes an append skip the rows whose unique key is there already, once all columns are filled.
// It reports whether the table has such a key.
func (t *Table) SkipConflicts(ctx context.Context, pool *pg.Pool) (hasKey bool, err error) {
	s := &skipping{clause: " on conflict do nothing"}
	if err := pool.QueryRow(ctx, indexesSQL, t.relation.SQL).Scan(&s.indexes); err != nil {
		return false, err
	}
	var keys int
	var deferrable, excludes, mayStage bool
	var constraint string
	err = pool.QueryRow(ctx, `
		select count(*) filter (where indisunique), bool_or(not indimmediate) is true, bool_or(not indisunique) is true,
			(select coalesce(min(conname::text), '') from pg_constraint
				where conrelid = to_regclass($1) and contype in ('p', 'u') and not condeferrable),
			(`+mayStageSQL+")"+arbitersSQL, t.relation.SQL).Scan(&keys, &deferrable, &excludes, &constraint, &mayStage)
	switch {
	case err != nil:
		return false, err
	case !mayStage:
		return false, pg.Problemf(`this user lacks the privilege TEMPORARY on the database, which "on_conflict: skip" needs`)
	case excludes && keys == 1 && constraint != "":
		// Without a target, rows that the exclusion constraint refuses would be skipped too.
		s.clause = " on conflict on constraint " + pg.Quote(constraint) + " do nothing"
	case excludes:
		return false, pg.Problemf(`%s has an exclusion constraint, so "on_conflict: skip" needs it to have exactly one `+
			"unique key, as a constraint that is not deferrable: PostgreSQL would skip rows for either", t.relation.Name)
	case deferrable:
		return false, pg.Problemf("%s has a deferrable unique key, with which PostgreSQL cannot skip conflicts",
			t.relation.Name)
	}
	t.skipping = s
	_, err = pool.Exec(ctx, "explain "+t.appendSQL(nullsSQL(t.columns)))
	if mistake := pg.ServerError(err, "0A", "42", "55000"); mistake != nil {
		return false, pg.Problemf("cannot skip conflicts in %s: %s", t.relation.Name, mistake.Message)
	}
	return keys > 0, err
}

// appendSQL appends the rows of a query.
func (t *Table) appendSQL(query string) string {
	sql := fmt.Sprintf("insert into %s (%s) overriding system value %s",
		t.relation.SQL, strings.Join(t.names(), ", "), query)
	if t.skipping != nil {
		sql += t.skipping.clause
	}
	return sql
}

// appendFrom appends the staged rows of a source, in their order.
func (t *Table) appendFrom(source string) string {
	return t.appendSQL(fmt.Sprintf("select %s from %s s order by %s", strings.Join(t.names(), ", "), source, placeColumn))
}
