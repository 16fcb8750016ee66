package masterdata

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A query takes an array for each part of the key, and then the most rows to give.
// A row starts with its key, or with that key's ordinal in the arrays; the selected columns follow.
type query struct {
	sql      string
	inUTC    string   // sql for a session in another zone; "" if the zone does not show in the rows
	settings string   // a statement to run before it
	ordinals bool     // rows start with an ordinal
	results  []uint32 // the types of a row's fields
	formats  []int16
	forms    string // of a match: the form in which it takes each parameter
}

// settingsFor returns the statement that prepares the transaction of a query. Its first value is pg.ReadOnly.
func (t *table) settingsFor(indexed bool) string {
	// With a fuzzy limit, a GIN index that serves `where` or a view would give a random part of its rows.
	// After a lock_timeout, a probe could only join the queue again.
	settings := []string{
		pg.ReadOnly, "set_config('gin_fuzzy_search_limit', '0', true)", "set_config('lock_timeout', '0', true)",
	}
	if indexed {
		settings = append(settings, indexOnly)
	}
	if t.serverReadsKey() {
		settings = append(settings, pg.PortableInput)
	}
	if slices.ContainsFunc(t.selected, func(s pg.Selection) bool { return s.Printed }) {
		settings = append(settings, pg.PortableText)
	}
	return "select " + strings.Join(settings, ", ")
}

// serverReadsKey reports whether a part of the key goes to the server as the record has spelled it.
func (t *table) serverReadsKey() bool {
	asSpelled := func(p keyPart) bool { return !p.typ.HasBinary() }
	if t.match != nil {
		return slices.ContainsFunc(t.parts(t.match.usualForms()), asSpelled)
	}
	return slices.ContainsFunc(t.key, asSpelled)
}

// indexOnly holds the planner to the index for the rest of the transaction. Left alone it scans a small or
// skewed table and compares each row with every key, and for a big probe it starts workers and compiles code.
const indexOnly = `set_config('enable_seqscan', 'off', true), ` + noStartUp

const noStartUp = `set_config('jit', 'off', true), set_config('max_parallel_workers_per_gather', '0', true)`

// from returns the rows that meet `where`, with the key as t.k0, t.k1... and the selected columns as t.c0, t.c1...
func (t *table) from(printed bool) string {
	list, names := t.selectList(printed)
	for i, name := range names {
		list[i] += " as " + name
	}
	return fmt.Sprintf("(select %s from %s%s) t", strings.Join(list, ", "), t.relation.SQL, t.where)
}

// selectList returns the SQL of the key's columns and of the selected ones, and what a query calls them.
func (t *table) selectList(printed bool) (list, names []string) {
	for i, p := range t.key {
		column := pg.Quote(p.column.Name)
		if p.typ.Class == pg.Enum && p.typ.Name != p.typ.Cast { // a domain over an enum has no operator =
			column += "::" + p.typ.Cast
		}
		list = append(list, column)
		names = append(names, fmt.Sprintf("k%d", i))
	}
	for i, s := range t.selected {
		sql := s.SQL
		if !printed {
			sql, _ = s.Unprinted()
		}
		list = append(list, sql)
		names = append(names, fmt.Sprintf("c%d", i))
	}
	return list, names
}

// newQuery puts the select list before a FROM clause and what follows it, and the limit after.
// rest makes that clause from what from gives.
func (t *table) newQuery(indexed, ordinals bool, rest func(from string) string) *query {
	ordinal := ""
	if ordinals {
		ordinal = "k.ordinal"
	}
	return t.queryFrom(indexed, ordinal, len(t.key), func(printed bool) string { return rest(t.from(printed)) })
}

// queryFrom is newQuery for any FROM clause that takes so many arrays, and calls the columns of t as selectList does.
// Rows start with the ordinal, which is SQL, or without one with their key.
func (t *table) queryFrom(indexed bool, ordinal string, arrays int, from func(printed bool) string) *query {
	q := &query{settings: t.settingsFor(indexed), ordinals: ordinal != ""}
	var list []string
	add := func(sql string, typ pg.Type) {
		format := int16(pgtype.TextFormatCode)
		if typ.HasBinary() {
			format = pgtype.BinaryFormatCode
		}
		list = append(list, fmt.Sprintf("%s as f%d", sql, len(list)))
		q.results = append(q.results, typ.OID)
		q.formats = append(q.formats, format)
	}
	if q.ordinals {
		add(ordinal, pg.Builtin(pgtype.Int8OID, "bigint", -1))
		for i, p := range t.key { // a null, which shows whether the key's type has changed
			add(fmt.Sprintf("case when false then t.k%d end", i), p.typ)
		}
	} else {
		for i, p := range t.key {
			add(fmt.Sprintf("t.k%d", i), p.typ)
		}
	}
	for i, s := range t.selected {
		add(fmt.Sprintf("t.c%d", i), s.Type)
	}
	statement := func(from string) string {
		return fmt.Sprintf("select %s from %s limit $%d::int8", strings.Join(list, ", "), from, arrays+1)
	}
	q.sql = statement(from(true))
	if slices.ContainsFunc(t.selected, func(s pg.Selection) bool { return s.Zoned }) {
		q.inUTC = t.printInUTC(statement(from(false)), len(list))
	}
	return q
}

// printInUTC wraps a query of so many unprinted fields. Its rows are found under the session's TimeZone, on which
// `where`, a view or a policy may rely. Only once the last of them is counted does the zone change, for printing them.
func (t *table) printInUTC(unprinted string, fields int) string {
	list := make([]string, fields)
	firstSelected := fields - len(t.selected)
	for i := range list {
		function := ""
		if i >= firstSelected {
			_, function = t.selected[i-firstSelected].Unprinted()
		}
		list[i] = fmt.Sprintf("%s(f%d)", function, i)
	}
	return fmt.Sprintf(`with "enrichd rows" as materialized (%s) select %s from "enrichd rows"
		where (select set_config('timezone', 'UTC', count(*) >= 0) from "enrichd rows") is not null`,
		unprinted, strings.Join(list, ", "))
}

// sqlFor returns the query's text for a session.
func (q *query) sqlFor(conn *pgconn.PgConn) string {
	if q.inUTC == "" {
		return q.sql
	}
	switch conn.ParameterStatus("TimeZone") {
	case "UTC", "Etc/UTC", "GMT":
		return q.sql
	}
	return q.inUTC
}

// eachPart joins what f gives for each part of the key.
func (t *table) eachPart(separator string, f func(i int, array, cast string) string) string {
	var list []string
	for i, p := range t.key {
		_, wire := p.wireType()
		list = append(list, f(i, fmt.Sprintf("$%d::%s[]", i+1, wire), p.cast()))
	}
	return strings.Join(list, separator)
}

// buildKeysQuery uses = ANY, which descends the index once for all keys, where Go can tell a row's key.
// Otherwise, and where partitions can be pruned key by key, the server joins the keys to the table.
// Behind an index the arrays are subqueries, so that the planner does not estimate every element.
func (t *table) buildKeysQuery(indexed bool) *query {
	useAny := len(t.key) == 1 && t.exact() && t.relation.Kind != pg.Partitioned
	if indexed && useAny {
		where := t.eachPart("", func(_ int, array, cast string) string {
			return fmt.Sprintf(" where t.k0 = any((select %s%s[])%[2]s[])", array, cast)
		})
		return t.newQuery(indexed, false, func(from string) string { return from + where })
	}
	arrays := t.eachPart(", ", func(_ int, array, _ string) string {
		if indexed {
			return "(select " + array + ")"
		}
		return array
	})
	names := t.eachPart(", ", func(i int, _, _ string) string { return fmt.Sprintf("k%d", i) })
	equal := t.eachPart(" and ", func(i int, _, cast string) string {
		return fmt.Sprintf("t.k%d %s k.k%[1]d%[3]s", i, t.key[i].column.Operator("="), cast)
	})
	return t.newQuery(indexed, true, func(from string) string {
		return fmt.Sprintf("unnest(%s) with ordinality k(%s, ordinal) join %s on %s", arrays, names, from, equal)
	})
}

// buildRangeQuery reads in key order, from the one key in the arrays on.
func (t *table) buildRangeQuery() *query {
	columns := t.eachPart(", ", func(i int, _, _ string) string { return fmt.Sprintf("t.k%d", i) })
	start := t.eachPart(", ", func(_ int, array, cast string) string { return "(" + array + ")[1]" + cast })
	present := t.eachPart(" and ", func(i int, _, _ string) string { return fmt.Sprintf("t.k%d is not null", i) })
	return t.newQuery(true, false, func(from string) string {
		return fmt.Sprintf("%s where (%s) >= (%s) and %s order by %[2]s", from, columns, start, present)
	})
}
