package masterdata

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// keysAlias is what a match's query calls its keys. No table that the user's SQL names is called so.
const keysAlias = `"enrichd keys"`

// partSQL refers to one of table.parts.
func partSQL(i int) string { return fmt.Sprintf("(%s.p%d)", keysAlias, i) }

func (t *table) parameterSQL(i int) string { return partSQL(len(t.key) + i) }

// matchClauses returns what follows the table's name. The line breaks end comments.
func (t *table) matchClauses(conditions []string, sqlOfUse func(use int) string) string {
	m := t.match
	use := -1
	next := func(string) string {
		use++
		return sqlOfUse(use)
	}
	sql := cmp.Or(t.where, " where true")
	for _, condition := range conditions {
		sql += " and " + condition
	}
	if m.hasWhere {
		sql += " and (" + m.where.Replace(next) + "\n)"
	}
	if m.hasFirst {
		return sql + " order by " + m.first.Replace(next) + "\nlimit 1"
	}
	return sql + " offset 0" // so that it stays a query for each key, and fails only for the key that is at fault
}

// buildMatchQuery returns the query for keys of some forms. With end marks, a row whose ordinal is negative follows
// the rows of each key.
func (t *table) buildMatchQuery(forms string, endMarks bool) *query {
	parts := t.parts(forms)
	ordinal := keysAlias + ".ordinal"
	if endMarks {
		ordinal += " * t.sign"
	}
	q := t.queryFrom(t.match.indexed, ordinal, len(parts), func(printed bool) string {
		return keysSQL(parts) + " cross join lateral " + t.rowsSQL(printed, endMarks)
	})
	q.forms = forms
	if p := t.match.zoneGiver(); p != nil {
		q.runIn(p.zone)
	}
	if !t.match.indexed {
		q.settings += ", " + noStartUp
	}
	if endMarks { // or a mark could overtake the rows of a foreign table
		q.settings += ", set_config('enable_async_append', 'off', true)"
	}
	return q
}

// keysSQL gives a row for each key. OFFSET 0 has each part cast once, and not for each row that it is compared with.
func keysSQL(parts []keyPart) string {
	var arrays, names, casts []string
	for i, p := range parts {
		_, wire := p.wireType()
		cast := p.cast()
		if p.typ.Class == pg.Int { // functions and GiST indexes take only their own size
			cast = "::" + p.typ.Cast
		}
		arrays = append(arrays, fmt.Sprintf("(select $%d::%s[])", i+1, wire))
		names = append(names, fmt.Sprintf("p%d", i))
		casts = append(casts, fmt.Sprintf("p%d%s as p%[1]d", i, cast))
	}
	return fmt.Sprintf("(select %s, ordinal from unnest(%s) with ordinality %s (%s, ordinal) offset 0) %[3]s",
		strings.Join(casts, ", "), strings.Join(arrays, ", "), keysAlias, strings.Join(names, ", "))
}

// rowsSQL gives the rows of one key as t.
func (t *table) rowsSQL(printed, endMark bool) string {
	list, names := t.selectList(printed)
	var conditions []string
	for i, p := range t.key {
		conditions = append(conditions, list[i]+" "+p.column.Operator("=")+" "+partSQL(i))
	}
	conditions = append(conditions, t.match.validity...)
	clauses := t.matchClauses(conditions, func(use int) string { return t.parameterSQL(t.match.parameterOf[use]) })

	rows := "select 1"
	columns := "sign"
	for i, name := range names {
		rows += fmt.Sprintf(`, %s as "enrichd %s"`, list[i], name) // ORDER BY would prefer a plain name to the table's
		columns += ", " + name
	}
	rows += " from " + t.relation.SQL + clauses
	if endMark {
		rows = "(" + rows + ") union all select -1" + strings.Repeat(", null", len(names))
	}
	return fmt.Sprintf("(%s) t (%s)", rows, columns)
}
