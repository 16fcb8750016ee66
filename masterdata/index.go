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
	where leaf.relkind in ('r', 'm')
		and (leaf.oid = $1::oid or leaf.oid in (select relid from pg_partition_tree($1::oid)))
	order by 1, 2`

// findIndex refuses a table whose key has no index. What lies behind a view, only the planner knows.
func (t *table) findIndex(ctx context.Context) (indexSupport, error) {
	if t.opaque() {
		return t.askPlanner(ctx)
	}
	rows, _ := t.db.pool.Query(ctx, indexesSQL, t.relation.OID)
	indexes, err := pgx.CollectRows(rows, pgx.RowToStructByPos[index])
	if err != nil {
		return indexSupport{}, err
	}
	// Each partition needs an index, and ranges need the same order in all of them.
	byTable := t.supportByTable(indexes)
	support := indexSupport{indexed: true}
	if len(indexes) > 0 {
		support.order = byTable[indexes[0].Table].order
	}
	for _, s := range byTable {
		if !s.indexed {
			return s, t.noIndex()
		}
		if !slices.Equal(s.order, support.order) {
			support.order = nil
		}
	}
	return support, nil
}

// supportByTable returns what the indexes do for the key in each table or partition, by its OID.
func (t *table) supportByTable(indexes []index) map[uint32]indexSupport {
	var key []string
	for _, p := range t.key {
		key = append(key, p.column.Name)
	}
	slices.Sort(key)
	byTable := map[uint32]indexSupport{}
	for _, ix := range indexes {
		s := byTable[ix.Table]
		startsWithKey := len(ix.Columns) > 0 && slices.Contains(key, ix.Columns[0])
		coversRows := !ix.Partial || t.where != "" // the condition is trusted to imply that of the index
		if startsWithKey && coversRows {
			s.indexed = true
			leading := ix.Columns[:min(len(key), len(ix.Columns))]
			if ix.Ordered && slices.Equal(slices.Sorted(slices.Values(leading)), key) {
				s.order = leading
			}
		}
		byTable[ix.Table] = s
	}
	return byTable
}

func (t *table) noIndex() error {
	var columns []string
	for _, p := range t.key {
		columns = append(columns, pg.Quote(p.column.Name))
	}
	return pg.Problemf("%s has no index on the key, so each probe would read all of it; "+
		"its owner can run: CREATE INDEX ON %s (%s)", t.relation.Name, t.relation.SQL, strings.Join(columns, ", "))
}

// opaque reports whether the catalogue tells nothing of how the rows are stored.
func (t *table) opaque() bool { return t.relation.Kind == pg.View || t.relation.Kind == pg.Foreign }

// askPlanner looks for an index in the plan of a probe.
func (t *table) askPlanner(ctx context.Context) (indexSupport, error) {
	explain := t.buildKeysQuery(true)
	explain.sql = "explain " + explain.sql
	explain.inUTC = ""
	explain.results = nil
	explain.formats = nil
	var plan strings.Builder
	err := t.run(ctx, request{query: explain, limit: 1 << 20, unhurried: true}, func(fields [][]byte) {
		plan.Write(fields[0])
	})
	usesIndex := strings.Contains(plan.String(), "Index Cond")
	scans := strings.Contains(plan.String(), "Seq Scan")
	return indexSupport{indexed: usesIndex && !scans}, err
}
