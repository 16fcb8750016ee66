package warehouse

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"
)

// traits are what an upsert's SQL assumes of its table, beside the columns' types.
type traits struct {
	independent   bool     // the fate of a row depends on nothing but the last change to its key
	actsAfterRows bool     // something runs for each row at the end of a statement, and would see the later rows too
	keyMayMove    bool     // this user may update the key's columns
	notNull       []bool   // by filled column
	defaults      []string // by filled column, as SQL
	summary       string   // what summarySQL gave
}

// tablesSQL gives the table $1 and its partitions.
const tablesSQL = "(array(select relid::oid from pg_partition_tree(to_regclass($1))) || to_regclass($1)::oid)"

// independentSQL looks for anything that sees a row on its way, may refuse it, or relates it to other rows.
// A foreign key is a trigger, on both of its tables.
const independentSQL = `not exists (
	select from pg_class c
	where c.oid = any(` + tablesSQL + `) and (
		c.relchecks > 0
		or exists (select from pg_trigger where tgrelid = c.oid)
		or (select count(*) from pg_index where indrelid = c.oid and (indisunique or indisexclusion)) > 1
		or exists (select from pg_attribute join pg_type t on t.oid = atttypid
			where attrelid = c.oid and (attgenerated <> '' or t.typtype = 'd'))))`

// actsAfterRowsSQL looks for an AFTER trigger for each row, which the low bits of tgtype tell, and for a foreign key
// from the table to itself.
const actsAfterRowsSQL = `exists (
	select from pg_trigger
	where tgrelid = any(` + tablesSQL + `) and (tgconstrrelid = to_regclass($1) or not tgisinternal and tgtype & 3 = 1))`

// summarySQL changes when the traits do. Each transaction asks it again.
const summarySQL = "select concat(" + independentSQL + ", " + actsAfterRowsSQL + `, string_agg(
		concat(attnotnull, attidentity, hashtext(adbin::text)), ',' order by attnum))
	from pg_attribute left join pg_attrdef on adrelid = attrelid and adnum = attnum
	where attrelid = to_regclass($1) and attnum > 0`

func (u *upsert) readTraits(ctx context.Context, pool *pgxpool.Pool) error {
	// The summary comes first: a change between the two queries is then noticed at the first commit.
	if err := pool.QueryRow(ctx, summarySQL, u.table).Scan(&u.summary); err != nil {
		return err
	}
	var filled, key []string
	for _, c := range u.columns {
		filled = append(filled, c.Name)
	}
	for _, i := range u.Key {
		key = append(key, filled[i])
	}
	return pool.QueryRow(ctx, `
		select `+independentSQL+", "+actsAfterRowsSQL+`,
			bool_and(attidentity <> 'a' and has_column_privilege(attrelid, attnum, 'update'))
				filter (where name = any($3::text[])),
			array_agg(coalesce(attnotnull, false) order by n),
			array_agg(coalesce(pg_get_expr(adbin, adrelid), 'null') order by n)
		from unnest($2::text[]) with ordinality filled(name, n)
		left join pg_attribute on attrelid = to_regclass($1) and attname = name
		left join pg_attrdef on adrelid = attrelid and adnum = attnum`, u.table, filled, key).
		Scan(&u.independent, &u.actsAfterRows, &u.keyMayMove, &u.notNull, &u.defaults)
}
