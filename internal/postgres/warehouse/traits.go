package warehouse

import (
	"context"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// traits are what an upsert's SQL assumes of its table, beside the columns' types.
type traits struct {
	independent   bool     // the fate of a row depends on nothing but the last change to its key
	actsAfterRows bool     // something runs only once for a statement or at its end, and would see the later rows too
	referenced    bool     // by a foreign key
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
		or exists (select from pg_index where indrelid = c.oid and num_nonnulls(indexprs, indpred) > 0)
		or exists (select from pg_attribute join pg_type t on t.oid = atttypid
			where attrelid = c.oid and (attgenerated <> '' or t.typtype = 'd'))))`

// actsAfterRowsSQL looks for a foreign key from the table to itself, a deferrable constraint, and any trigger but
// a BEFORE trigger for each row, which the low bits of tgtype tell.
const actsAfterRowsSQL = `exists (
	select from pg_trigger
	where tgrelid = any(` + tablesSQL + `)
		and (tgconstrrelid = to_regclass($1) or tgdeferrable or not tgisinternal and tgtype & 3 <> 3))`

const referencedSQL = "exists (select from pg_constraint where confrelid = any(" + tablesSQL + "))"

// defaultSQL gives the default of a column of pg_attribute. Only INSERT itself may draw from an identity's sequence
// without a privilege on it.
const defaultSQL = `coalesce(
	pg_get_expr(adbin, adrelid),
	(select format('nextval(%L)', sequence) from pg_get_serial_sequence($1, attname) sequence
		where attidentity <> '' and has_sequence_privilege(sequence, 'usage')),
	(select pg_get_expr(typdefaultbin, 0) from pg_type where oid = atttypid),
	'null')`

// summarySQL changes when the traits do. Each transaction asks it again.
const summarySQL = "select concat(" + independentSQL + ", " + actsAfterRowsSQL + ", " + referencedSQL + `, string_agg(
		concat(attnotnull, attidentity, hashtext(adbin::text)), ',' order by attnum))
	from pg_attribute left join pg_attrdef on adrelid = attrelid and adnum = attnum
	where attrelid = to_regclass($1) and attnum > 0`

func (u *upsert) readTraits(ctx context.Context, pool *pg.Pool) error {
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
		select `+independentSQL+", "+actsAfterRowsSQL+", "+referencedSQL+`,
			bool_and(attidentity <> 'a' and has_column_privilege(attrelid, attnum, 'update'))
				filter (where name = any($3::text[])),
			array_agg(coalesce(attnotnull, false) order by n),
			array_agg(`+defaultSQL+` order by n)
		from unnest($2::text[]) with ordinality filled(name, n)
		left join pg_attribute on attrelid = to_regclass($1) and attname = name
		left join pg_attrdef on adrelid = attrelid and adnum = attnum`, u.table, filled, key).
		Scan(&u.independent, &u.actsAfterRows, &u.referenced, &u.keyMayMove, &u.notNull, &u.defaults)
}
