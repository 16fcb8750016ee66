package masterdata

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A Survey is a table's size and layout, as far as the server's statistics tell.
type Survey struct {
	costmodel.Table
	least, most float64 // of a key that starts with an integer; else equal
}

const surveySQL = `
	select coalesce(sum(c.reltuples) filter (where c.reltuples > 0), 0),
		coalesce(sum(pg_relation_size(c.oid)), 0) / current_setting('block_size')::float8,
		coalesce(sum((select min(pg_relation_size(indexrelid)) from pg_index where indrelid = c.oid and indkey[0] = a.attnum)), 0)
			/ current_setting('block_size')::float8,
		coalesce(avg(abs(s.correlation)), 0)
	from pg_class c
	join pg_namespace n on n.oid = c.relnamespace
	join pg_attribute a on a.attrelid = c.oid and a.attname = $2
	left join pg_stats s on s.schemaname = n.nspname and s.tablename = c.relname and s.attname = a.attname and not s.inherited
	where c.relkind in ('r', 'm') and (c.oid = $1::oid or c.oid in (select relid from pg_partition_tree($1::oid)))`

// Survey reads the statistics. Of a view there are none, and it is taken for a large table in no order.
func (t *Table) Survey(ctx context.Context) (Survey, error) {
	s := Survey{Table: costmodel.Table{Ranges: t.rangeQuery != nil}}
	first := t.key[0]
	err := t.db.pool.QueryRow(ctx, surveySQL, t.relation.OID, first.column.Name).Scan(&s.Rows, &s.Pages, &s.IndexPages, &s.Correlation)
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
	if err == nil && s.Ranges && first.typ.Class == pg.Int && t.where == "" { // the ends of an index are at hand
		sql := fmt.Sprintf("select coalesce(min(%s), 0)::float8, coalesce(max(%[1]s), 0)::float8 from %s", pg.Quote(first.column.Name), t.relation.SQL)
		err = t.db.pool.QueryRow(ctx, sql).Scan(&s.least, &s.most)
	}
	return s, err
}

// Position returns about where a key lies in the table's order, from 0 to 1, or NaN if that cannot be told.
func (s *Survey) Position(key []byte) float64 {
	if s.least == s.most {
		return math.NaN()
	}
	n := float64(int64(binary.BigEndian.Uint64(key) ^ 1<<63))
	return min(max((n-s.least)/(s.most-s.least), 0), 1)
}

// RoundTrip returns how long a probe takes that has nothing to do.
func (t *Table) RoundTrip(ctx context.Context) (time.Duration, error) {
	conn, err := t.db.pool.Acquire(ctx)
	if err != nil {
		return 0, err
	}
	defer conn.Release()
	start := time.Now()
	err = t.runOn(ctx, conn.Conn().PgConn(), t.keysQuery, nil, 0, func([][]byte) {})
	return time.Since(start), err
}

// PoolWait returns how long probes have waited for a connection, in all.
func (t *Table) PoolWait() time.Duration { return time.Duration(t.poolWait.Load()) }
