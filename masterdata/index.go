package masterdata

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// indexSupport is what the table's indexes can do for the key.
type indexSupport struct {
	indexed bool     // equality has an index
	order   []string // the key's columns as a B-tree orders them; nil if none does
}

// An index is one of a table or of one of its partitions.
type index struct {
	Table   uint32
	Columns []string // "" for an expression; nil if the table has no index
	Partial bool
	Ordered bool // a B-tree in the columns' own order
}

const indexesSQL = `
	select leaf.oid, (
			select array_agg(coalesce(a.attname::text, '') order by k.place)
			from unnest(i.indkey[0:i.indnkeyatts - 1]) with ordinality k(attnum, place)
			left join pg_attribute a on a.attrelid = leaf.oid and a.attnum = k.attnum),
		i.indpred is not null, coalesce(am.amname = 'btree' and (
			select bool_and(o.opcdefault and k.coll = a.attcollation)
			from unnest(i.indkey::int2[], i.indclass::oid[], i.indcollation::oid[]) k(attnum, class, coll)
			join pg_opclass o on o.oid = k.class
			join pg_attribute a on a.attrelid = leaf.oid and a.attnum = k.attnum), false)
	from pg_class leaf
	left join pg_index i on i.indrelid = leaf.oid and i.indisvalid
	left join pg_class ic on ic.oid = i.indexrelid
	left join pg_am am on am.oid = ic.relam
	where leaf.relkind in ('r', 'm') and (leaf.oid = $1::oid or leaf.oid in (select relid from pg_partition_tree($1::oid)))
	order by 1, 2`

// findIndex refuses a table whose key has no index. What lies behind a view, only the planner knows.
func (t *Table) findIndex(ctx context.Context) (indexSupport, error) {
	if t.opaque() {
		return t.askPlanner(ctx)
	}
	rows, _ := t.db.pool.Query(ctx, indexesSQL, t.relation.OID)
	indexes, err := pgx.CollectRows(rows, pgx.RowToStructByPos[index])
	if err != nil {
		return indexSupport{}, err
	}
	var names, quoted []string
	for _, p := range t.key {
		names, quoted = append(names, p.column.Name), append(quoted, pg.Quote(p.column.Name))
	}
	byTable := map[uint32]indexSupport{}
	for _, ix := range indexes {
		s := byTable[ix.Table]
		if len(ix.Columns) > 0 && slices.Contains(names, ix.Columns[0]) && (!ix.Partial || t.where != "") {
			s.indexed = true
			lead := ix.Columns[:min(len(names), len(ix.Columns))]
			if ix.Ordered && slices.Equal(slices.Sorted(slices.Values(lead)), slices.Sorted(slices.Values(names))) {
				s.order = lead
			}
		}
		byTable[ix.Table] = s
	}
	support := indexSupport{indexed: true}
	if len(indexes) > 0 {
		support.order = byTable[indexes[0].Table].order
	}
	for _, s := range byTable {
		if !s.indexed {
			return s, pg.Problemf("%s has no index on the key, so each probe would read all of it; its owner can run: CREATE INDEX ON %s (%s)",
				t.relation.Name, t.relation.SQL, strings.Join(quoted, ", "))
		}
		if !slices.Equal(s.order, support.order) {
			support.order = nil
		}
	}
	return support, nil
}

// opaque reports whether the catalogue tells nothing of how the rows are stored.
func (t *Table) opaque() bool { return t.relation.Kind == pg.View || t.relation.Kind == pg.Foreign }

func (t *Table) askPlanner(ctx context.Context) (indexSupport, error) {
	explain := t.buildKeysQuery(true)
	explain.sql = "explain " + explain.sql
	explain.results = nil
	explain.formats = nil
	var plan strings.Builder
	err := t.run(ctx, explain, nil, 1<<20, func(fields [][]byte) { plan.Write(fields[0]) })
	return indexSupport{indexed: strings.Contains(plan.String(), "Index Cond") && !strings.Contains(plan.String(), "Seq Scan")}, err
}
