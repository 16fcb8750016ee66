package masterdata

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A planNode is a step of a plan, as EXPLAIN gives it in JSON.
type planNode struct {
	Type         string     `json:"Node Type"`
	Relationship string     `json:"Parent Relationship"`
	Relation     string     `json:"Relation Name"`
	Index        string     `json:"Index Name"`
	IndexCond    string     `json:"Index Cond"`
	OrderBy      string     `json:"Order By"` // of a search for nearest neighbours
	Plans        []planNode `json:"Plans"`
}

// scans returns the nodes that read a table or an index. It leaves out subqueries that the plan runs on the side.
func (n planNode) scans(relation string) (scans []planNode) {
	if n.Relationship == "InitPlan" || n.Relationship == "SubPlan" {
		return nil
	}
	reads := n.Index != "" || n.Relation != "" && n.Type != "Bitmap Heap Scan"
	n.Relation = cmp.Or(n.Relation, relation) // the scan of a bitmap's index names none
	if reads {
		scans = append(scans, n)
	}
	for _, child := range n.Plans {
		scans = append(scans, child.scans(n.Relation)...)
	}
	return scans
}

// findScan returns a table that a match's query may read in full for each key, or "".
func (t *table) findScan(ctx context.Context, q *query) (relation string, err error) {
	scans, err := t.explain(ctx, q)
	if err != nil || len(scans) == 0 { // as for a table without partitions
		return "", err
	}
	usesKey := false
	for _, scan := range scans {
		narrowed, err := t.narrows(ctx, scan)
		if err != nil || !narrowed {
			return cmp.Or(scan.Relation, t.relation.Name), err
		}
		usesKey = usesKey || strings.Contains(scan.IndexCond+scan.OrderBy, keysAlias)
	}
	if !usesKey { // the index finds the same rows for each record
		return t.relation.Name, nil
	}
	return "", nil
}

func (t *table) explain(ctx context.Context, q *query) (scans []planNode, err error) {
	explain := &query{sql: "explain (format json) " + q.sql, settings: q.settings, forms: q.forms}
	var text []byte
	err = t.run(ctx, request{query: explain, limit: 1 << 20, unhurried: true}, func(fields [][]byte) {
		text = append(text, fields[0]...)
	})
	if err != nil {
		return nil, err
	}
	var plans []struct{ Plan planNode }
	if err := json.Unmarshal(text, &plans); err != nil {
		return nil, fmt.Errorf("reading the plan of a probe of %s: %w", t.relation.Name, err)
	}
	for _, p := range plans {
		scans = append(scans, p.Plan.scans("")...)
	}
	return scans, nil
}

// leadingColumnSQL finds the first column of each B-tree of a name, unless that is an expression.
const leadingColumnSQL = `
	select a.attname::text from pg_class c
	join pg_am am on am.oid = c.relam and am.amname = 'btree'
	join pg_index i on i.indexrelid = c.oid
	join pg_attribute a on a.attrelid = i.indrelid and a.attnum = i.indkey[0]
	where c.relname = $1::name`

// narrows reports whether a scan reads only a part of an index. A B-tree needs a condition on its first column.
func (t *table) narrows(ctx context.Context, scan planNode) (bool, error) {
	if scan.IndexCond == "" {
		return scan.OrderBy != "", nil
	}
	rows, _ := t.db.pool.Query(ctx, leadingColumnSQL, scan.Index)
	columns, err := pgx.CollectRows(rows, pgx.RowTo[string])
	inCondition := func(column string) bool {
		name := regexp.QuoteMeta(strings.ReplaceAll(column, `"`, `""`))
		return regexp.MustCompile(`[(" ]` + name + `[)", ]`).MatchString(scan.IndexCond)
	}
	return len(columns) == 0 || slices.ContainsFunc(columns, inCondition), err
}
