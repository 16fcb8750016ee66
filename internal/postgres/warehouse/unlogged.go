package warehouse

import (
	"context"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Unlogged returns the name of a table, or of one of its partitions, if that is unlogged, and else "".
func Unlogged(ctx context.Context, pool *pg.Pool, table string) (name string, err error) {
	row := pool.QueryRow(ctx, `
		with recursive below (oid) as (
			select to_regclass($1)::oid union select inhrelid from pg_inherits join below on inhparent = below.oid)
		select coalesce(min(oid::regclass::text), '') from pg_class join below using (oid)
		where relkind = 'r' and relpersistence = 'u'`, table)
	err = row.Scan(&name)
	return name, err
}
