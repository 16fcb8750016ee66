package masterdata

import (
	"context"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// surveySQL takes a table and the first column of its key. It gives the rows, their pages, the pages of the
// smallest index that starts with that column, and the column's correlation, over all partitions.
const surveySQL = `
	select coalesce(sum(c.reltuples) filter (where c.reltuples > 0), 0),
		coalesce(sum(pg_relation_size(c.oid)), 0) / current_setting('block_size')::float8,
		coalesce(sum((
			select min(pg_relation_size(indexrelid)) from pg_index where indrelid = c.oid and indkey[0] = a.attnum)), 0)
			/ current_setting('block_size')::float8,
		coalesce(avg(abs(s.correlation)), 0)
	from pg_class c
	join pg_namespace n on n.oid = c.relnamespace
	left join pg_attribute a on a.attrelid = c.oid and a.attname = $2
	left join pg_stats s
		on s.schemaname = n.nspname and s.tablename = c.relname and s.attname = a.attname and not s.inherited
	where c.relkind in ('r', 'm') and (c.oid = $1::oid or c.oid in (select relid from pg_partition_tree($1::oid)))`

func (t *table) Survey(ctx context.Context) (master.Survey, error) {
	s := master.Survey{Table: costmodel.Table{Ranges: t.rangeQuery != nil}}
	first := keyPart{column: &pg.Column{}} // a match may have no key
	if len(t.key) > 0 {
		first = t.key[0]
	}
	row := t.db.pool.QueryRow(ctx, surveySQL, t.relation.OID, first.column.Name)
	err := row.Scan(&s.Rows, &s.Pages, &s.IndexPages, &s.Correlation)

	// Guesses stand in for the statistics that are missing.
	const rowsPerPage, keysPerPage = 60, 300
	if t.opaque() {
		s.Pages = 1e6 / rowsPerPage
	}
	if s.Rows == 0 {
		s.Rows = max(1, s.Pages*rowsPerPage)
	}
	if s.IndexPages == 0 {
		s.IndexPages = s.Rows / keysPerPage
	}

	// With a B-tree and no condition, the least and the greatest key are cheap to read: they are its two ends.
	boundsAreCheap := s.Ranges && first.typ.Class == pg.Int && t.where == ""
	if err == nil && boundsAreCheap {
		sql := fmt.Sprintf("select coalesce(min(%s), 0)::float8, coalesce(max(%[1]s), 0)::float8 from %s",
			pg.Quote(first.column.Name), t.relation.SQL)
		err = t.db.pool.QueryRow(ctx, sql).Scan(&s.Least, &s.Most)
	}
	return s, err
}

func (t *table) RoundTrip(ctx context.Context) (time.Duration, error) {
	conn, err := t.db.pool.Acquire(ctx)
	if err != nil {
		return 0, err
	}
	defer conn.Release()
	start := time.Now()
	err = t.runOn(ctx, conn.Conn().PgConn(), request{query: t.keysQuery, unhurried: true}, func([][]byte) {})
	return time.Since(start), err
}

func (t *table) PoolWait() time.Duration { return time.Duration(t.poolWait.Load()) }
