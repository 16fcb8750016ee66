//go:build debezium

package enrich_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
)

// A mirrorColumn is one of the source's table, beside its key.
type mirrorColumn struct {
	mirrorType
	column, typ string
	edges       []string // SQL
}

// hasAdvice reports whether the column makes dead letters under some settings.
func (c *mirrorColumn) hasAdvice() bool { return c.advice != "" || c.bareAdvice != "" }

func quoteLiteral(s string) string { return "'" + strings.ReplaceAll(s, "'", "''") + "'" }

var notInName = regexp.MustCompile(`\W+`)

func mirrorColumns() (columns []mirrorColumn) {
	for i, t := range mirrorTypes {
		name := strings.TrimSuffix(notInName.ReplaceAllString(fmt.Sprintf("c%d_%s", i, t.name), "_"), "_")
		scalar := mirrorColumn{mirrorType: t, column: name, typ: t.name}
		for value := range strings.SplitSeq(t.values, "|") {
			scalar.edges = append(scalar.edges, quoteLiteral(value)+"::"+t.name)
		}
		if t.large != "" {
			scalar.large = "(" + t.large + ")::" + t.name
		}
		columns = append(columns, scalar)
		if !t.noArray {
			columns = append(columns, arrayColumn(scalar))
		}
	}
	return columns
}

func arrayColumn(scalar mirrorColumn) mirrorColumn {
	c := scalar
	c.column += "_array"
	c.typ += "[]"
	c.loss = c.arrayLoss
	c.edges = []string{"'{}'", "array[" + strings.Join(scalar.edges, ", ") + "]"}
	if c.nullElements {
		c.edges = append(c.edges, "array[null, "+scalar.edges[0]+"]")
	}
	c.large = "array_fill(" + scalar.edges[len(scalar.edges)-1] + ", array[300])"
	if c.as != "" {
		c.as = "case when %[1]s is not null then array(select " + fmt.Sprintf(c.as, "e") + " from unnest(%[1]s) e) end"
	}
	return c
}

// sourceTableSQL makes a table whose key has a column of each encoding, and whose NOT NULL columns have fillers in
// the "before" of a delete. Once a row passes 2 kB, the server moves its longest values out, whatever their type.
func sourceTableSQL(table, identity string, columns []mirrorColumn) string {
	var sql strings.Builder
	fmt.Fprintf(&sql, "create table %s (id bigint, day date, tag bytea, changes int not null, note text not null", table)
	for _, c := range columns {
		fmt.Fprintf(&sql, ", %s %s", c.column, c.typ)
	}
	fmt.Fprintf(&sql, ", primary key (id, day, tag)); alter table %s replica identity %s;", table, identity)
	for _, c := range columns {
		if c.large != "" { // or it would be compressed into the row
			fmt.Fprintf(&sql, "alter table %s alter %s set storage external;", table, c.column)
		}
	}
	return sql.String()
}

// A workload writes statements for the table $TABLE.
//
// Only a row with an odd id has values in the columns that may make dead letters, so that those hide no other column.
type workload struct {
	random  *rand.Rand
	columns []mirrorColumn
	sql     strings.Builder
	lastID  int
	live    []int // the ids of the rows that random changes may touch
}

func newWorkload(seed uint64, columns []mirrorColumn) *workload {
	return &workload{random: rand.New(rand.NewPCG(seed, 0)), columns: columns}
}

// take returns the statements since the last call. They seed the server's random numbers.
func (l *workload) take() string {
	defer l.sql.Reset()
	return fmt.Sprintf("select setseed(%f); %s", l.random.Float64(), l.sql.String())
}

func (l *workload) newID(odd bool) int {
	l.lastID += 2
	if odd {
		return l.lastID + 1
	}
	return l.lastID
}

func keySQL(id int) string {
	return fmt.Sprintf("%[1]d, date '1969-12-01' + %[1]d, int4send(%[1]d)", id)
}

// A cell is a column's name, and the SQL of a value for it.
type cell struct{ column, sql string }

func (l *workload) insert(id int, cells ...cell) {
	var names, values strings.Builder
	for _, c := range cells {
		names.WriteString(", " + c.column)
		values.WriteString(", " + c.sql)
	}
	fmt.Fprintf(&l.sql, "insert into $TABLE (id, day, tag, changes, note%s) values (%s, 0, 'new'%s);\n",
		&names, keySQL(id), &values)
}

// insertEdges writes every edge value, in rows that no change touches. One that may make a dead letter is alone.
func (l *workload) insertEdges() {
	var rows [][]cell
	for _, c := range l.columns {
		for i, edge := range c.edges {
			if c.hasAdvice() {
				l.insert(l.newID(true), cell{c.column, edge})
				continue
			}
			if i == len(rows) {
				rows = append(rows, nil)
			}
			rows[i] = append(rows[i], cell{c.column, edge})
		}
	}
	for _, row := range rows {
		l.insert(l.newID(false), row...)
	}
}

// leaveLargeUnchanged writes every large value, and then updates its row but not the value.
func (l *workload) leaveLargeUnchanged() {
	write := func(id int, cells ...cell) {
		l.insert(id, cells...)
		fmt.Fprintf(&l.sql, "update $TABLE set changes = 1 where id = %d;\n", id)
	}
	var together []cell
	for _, c := range l.columns {
		switch {
		case c.large == "":
		case c.hasAdvice():
			write(l.newID(true), cell{c.column, c.large})
		default:
			together = append(together, cell{c.column, c.large})
		}
	}
	write(l.newID(false), together...)
}

// randomCells returns values for a few of a row's columns, or for many.
func (l *workload) randomCells(id int) (cells []cell) {
	share := []float64{0.02, 0.1, 0.6}[l.random.IntN(3)]
	for _, c := range l.columns {
		if l.random.Float64() > share || c.hasAdvice() && id%2 == 0 {
			continue
		}
		sql := c.edges[l.random.IntN(len(c.edges))]
		n := l.random.IntN(10)
		switch {
		case n == 0:
			sql = "null"
		case n <= 2 && c.large != "":
			sql = c.large
		}
		cells = append(cells, cell{c.column, sql})
	}
	return cells
}

func (l *workload) insertRandom(id int) {
	l.insert(id, l.randomCells(id)...)
	l.live = append(l.live, id)
}

func (l *workload) update(id int, more string) {
	for _, c := range l.randomCells(id) {
		more += ", " + c.column + " = " + c.sql
	}
	fmt.Fprintf(&l.sql, "update $TABLE set changes = changes + 1%s where id = %d;\n", more, id)
}

// change makes n random changes.
func (l *workload) change(n int) {
	var deleted []int
	for range n {
		kind := l.random.IntN(10)
		if kind < 2 || len(l.live) == 0 {
			l.insertRandom(l.newID(l.random.IntN(3) == 0))
			continue
		}
		i := l.random.IntN(len(l.live))
		id := l.live[i]
		switch {
		case kind == 2 && len(deleted) > 0:
			l.insertRandom(deleted[0])
			deleted = deleted[1:]
		case kind == 3 || kind == 4:
			fmt.Fprintf(&l.sql, "delete from $TABLE where id = %d;\n", id)
			l.live = slices.Delete(l.live, i, i+1)
			deleted = append(deleted, id)
		case kind == 5:
			l.live[i] = l.newID(id%2 == 1)
			l.update(id, ", (id, day, tag) = ("+keySQL(l.live[i])+")")
		default:
			l.update(id, "")
		}
	}
}
