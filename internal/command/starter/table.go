package starter

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A table is a relation with what the catalogue says of its keys.
type table struct {
	*pg.Relation
	pool       *pg.Pool
	bare       string   // its name, without schema and quotes
	numbered   []string // the serial and identity columns
	indexes    []index  // the primary key first, then the unique ones; all partial ones last
	references []reference
}

type index struct {
	Columns []string
	Unique  bool
	Where   string // of a partial index
}

// A reference is one column of a foreign key.
type reference struct {
	Column string
	Table  uint32
	To     string
	Name   string // of Table
}

func (r reference) leadsTo(t *table, column string) bool { return r.Table == t.OID && r.To == column }

const (
	tableSQL = `
		select relname::text, array(
			select attname::text from pg_attribute left join pg_attrdef on adrelid = attrelid and adnum = attnum
			where attrelid = c.oid and (attidentity <> '' or pg_get_expr(adbin, adrelid) like 'nextval(%'))
		from pg_class c where oid = $1::oid`
	indexesSQL = `
		select array(
				select attname::text from unnest(indkey[0:indnkeyatts - 1]) with ordinality k(number, place)
				join pg_attribute on attrelid = indrelid and attnum = number order by place),
			indisunique and indimmediate, coalesce(pg_get_expr(indpred, indrelid, true), '')
		from pg_index where indrelid = $1::oid and indisvalid and indexprs is null
		order by indpred is not null, indisprimary desc, indisunique desc, indexrelid`
	referencesSQL = `
		select a.attname::text, confrelid, b.attname::text, confrelid::regclass::text
		from pg_constraint cross join unnest(conkey, confkey) k(own, other)
		join pg_attribute a on a.attrelid = conrelid and a.attnum = own
		join pg_attribute b on b.attrelid = confrelid and b.attnum = other
		where conrelid = $1::oid and contype = 'f' and conparentid = 0`
)

func describe(ctx context.Context, pool *pg.Pool, name string) (*table, error) {
	relation, err := pg.Describe(ctx, pool, name)
	if err != nil {
		return nil, err
	}
	t := &table{Relation: relation, pool: pool}
	if err := pool.QueryRow(ctx, tableSQL, t.OID).Scan(&t.bare, &t.numbered); err != nil {
		return nil, err
	}
	rows, _ := pool.Query(ctx, indexesSQL, t.OID)
	if t.indexes, err = pgx.CollectRows(rows, pgx.RowToStructByPos[index]); err != nil {
		return nil, err
	}
	rows, _ = pool.Query(ctx, referencesSQL, t.OID)
	t.references, err = pgx.CollectRows(rows, pgx.RowToStructByPos[reference])
	return t, err
}

func (t *table) readable() (columns []*pg.Column) {
	for i := range t.Columns {
		if t.Columns[i].MaySelect {
			columns = append(columns, &t.Columns[i])
		}
	}
	return columns
}

// named returns the first readable column that has one of the folded names, or nil.
func (t *table) named(folded ...string) *pg.Column {
	for _, c := range t.readable() {
		if slices.Contains(folded, fold(c.Name)) {
			return c
		}
	}
	return nil
}

// refers reports whether a foreign key leads from one of the table's columns to one of another's.
func (t *table) refers(column string, other *table, to string) bool {
	return slices.ContainsFunc(t.references, func(r reference) bool { return r.Column == column && r.leadsTo(other, to) })
}

// sharesTarget reports whether a foreign key leads from a second column to where one leads from this.
func (t *table) sharesTarget(column string, other *table, to string) bool {
	fromSecond := func(r reference) bool { return r.Column != column && r.leadsTo(other, to) }
	return t.refers(column, other, to) && slices.ContainsFunc(t.references, fromSecond)
}

// isView reports whether the catalogue cannot tell which columns have an index.
func (t *table) isView() bool { return t.Kind == "v" || t.Kind == "f" }

// probeQuery returns the query of probe and its arguments. Each row has the number of a key, from 1, and an array
// of the wanted columns.
func (t *table) probeQuery(k key, keys [][]value.Value, wanted []*pg.Column) (sql string, args []any) {
	var arrays, names, conditions, selected []string
	for i, c := range k.columns {
		texts := make([]*string, len(keys[i]))
		for n, v := range keys[i] {
			if !v.IsNull() {
				texts[n] = new(v.Text())
			}
		}
		args = append(args, texts)
		arrays = append(arrays, fmt.Sprintf("$%d::text[]", i+1))
		names = append(names, fmt.Sprint("k", i))
		conditions = append(conditions, fmt.Sprintf(`%s = "enrichd keys".k%d::%s`, pg.Quote(c.Name), i, c.Type.Cast))
	}
	if k.where != "" {
		conditions = append(conditions, "("+k.where+")")
	}
	for _, c := range wanted {
		selected = append(selected, "left("+pg.Quote(c.Name)+"::text, 1000)")
	}
	sql = fmt.Sprintf(`select n, fields from unnest(%s) with ordinality "enrichd keys"(%s, n),
		lateral (select array[%s]::text[] as fields from %s where %s limit 1) m`,
		strings.Join(arrays, ", "), strings.Join(names, ", "),
		strings.Join(selected, ", "), t.SQL, strings.Join(conditions, " and "))
	return sql, args
}

// probe looks sampled keys up, which are given by column. For each it returns the start of the wanted columns'
// text in one matching row, or nil. It returns nil for all if the server takes too long or refuses a value.
func (t *table) probe(ctx context.Context, k key, keys [][]value.Value, wanted []*pg.Column) ([][]value.Value, error) {
	const settingsSQL = "select set_config('statement_timeout', '5s', true), set_config('datestyle', 'ISO', true)"
	sql, args := t.probeQuery(k, keys, wanted)
	found := make([][]value.Value, len(keys[0]))
	err := pgx.BeginTxFunc(ctx, t.pool, pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, settingsSQL); err != nil {
			return err
		}
		var n int
		var fields []*string
		rows, _ := tx.Query(ctx, sql, args...)
		_, err := pgx.ForEachRow(rows, []any{&n, &fields}, func() error {
			found[n-1] = make([]value.Value, len(fields))
			for i, text := range fields {
				if text != nil {
					found[n-1][i] = value.OfString(*text)
				}
			}
			return nil
		})
		return err
	})
	const tooSlow, badValue, noEquality = "57014", "22", "42883"
	if pg.ServerError(err, tooSlow, badValue, noEquality) != nil && ctx.Err() == nil {
		return nil, nil
	}
	return found, err
}

// count returns how many keys find a row, or -1 if the server does not tell.
func (t *table) count(ctx context.Context, k key, values [][]value.Value) (hits int, err error) {
	found, err := t.probe(ctx, k, values, nil)
	if found == nil {
		return -1, err
	}
	for _, row := range found {
		if row != nil {
			hits++
		}
	}
	return hits, err
}
