package store

import (
	"context"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// Migrate brings the schema enrichd up to date.
func (db *DB) Migrate(ctx context.Context) error {
	return asProblem(migrate(ctx, db.pool))
}

// CheckSchema finds out, without writing, whether Migrate and commits would be allowed.
func (db *DB) CheckSchema(ctx context.Context) error {
	pending, err := migrationPending(ctx, db.pool)
	if err != nil {
		return asProblem(err)
	}
	var lacking string
	err = db.pool.QueryRow(ctx, `
		select case
			when to_regnamespace('enrichd') is null then
				case when not has_database_privilege(current_database(), 'create')
				then 'CREATE on the database, to make the schema enrichd' else '' end
			when $1 then
				case when not has_schema_privilege('enrichd', 'create') then 'CREATE on the schema enrichd' else '' end
			else (select coalesce(string_agg(p || ' on ' || c.oid::regclass, ', '), '')
				from pg_class c, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) p
				where c.relnamespace = to_regnamespace('enrichd') and c.relkind = 'r' and c.relname <> 'migrations'
					and not has_table_privilege(c.oid, p))
		end`, pending).Scan(&lacking)
	if lacking != "" {
		return pg.Problemf("this user lacks the privilege %s", lacking)
	}
	return asProblem(err)
}

// asProblem turns an error that no retry would fix into a pg.Problem.
func asProblem(err error) error {
	if mistake := pg.Mistake(err); mistake != nil {
		return pg.Problemf("the warehouse: %s", mistake.Message)
	}
	return err
}
