package propertytest

import (
	"fmt"
	"strings"
	"time"
)

// A lookup is one that is being drawn. Each has a master table of its own.
type lookup struct {
	source
	file     object
	table    string
	key      term
	match    []string // the conditions on a master row, which is called m
	order    string   // with `first`
	features []string // that have an effect if a row is found
}

// drawLookup adds a lookup to a path. It also returns the condition on which a row before it is a miss.
func (d *drawing) drawLookup(p *path) (file object, misses string) {
	owner := pick(d, p.sources...)
	if d.chance(50) {
		owner = p.sources[len(p.sources)-1]
	}
	l := &lookup{source: source{name: d.name("l"), kind: masterRow}, key: owner.field("item")}
	l.table = "master_" + l.name
	l.file = object{"name": l.name, "table": l.table}
	l.features = []string{p.whose() + "lookup"}
	if owner.kind == masterRow {
		l.features = append(l.features, "lookup by a lookup")
	}
	if d.maybe("on_miss: insert", 15) {
		d.drawInsertingLookup(p, l)
	} else {
		d.drawReadingLookup(p, l)
	}

	found := fmt.Sprintf("select * from %s m where %s", l.table, strings.Join(l.match, " and "))
	misses = fmt.Sprintf("not exists (%s)", found)
	several := p.records(fmt.Sprintf("exists (%s offset 1)", found))
	if l.order != "" {
		d.addEvidence("first", several)
		found += " order by " + l.order + " limit 1"
	} else {
		d.addEvidence("several rows", several)
	}
	kind := "inner"
	switch l.file["on_miss"] {
	case "dead_letter":
		d.addCause("on_miss: dead_letter", "no_match", p.output, p.records(misses))
	case "drop":
		d.addEvidence("on_miss: drop", p.records(misses))
	case "keep":
		d.addEvidence("on_miss: keep", p.records(misses))
		kind = "left"
	}
	p.from += fmt.Sprintf("\n  %s join lateral (%s) %s on true", kind, found, l.name)
	p.sources = append(p.sources, l.source)
	for _, feature := range l.features {
		d.addEvidence(feature, p.records(l.name+".id is not null"))
	}
	return l.file, misses
}

func (d *drawing) drawReadingLookup(p *path, l *lookup) {
	l.arrays = []string{"codes"}
	l.file["on_miss"] = pick(d, "dead_letter", "dead_letter", "keep", "drop")
	rowsOfAKey := 3
	keyed := true
	switch {
	case d.maybe("with", 35):
		keyed = !d.maybe("with alone", 40)
		d.drawWith(p, l, keyed)
	case d.maybe("as_of", 25):
		l.file["as_of"] = object{"time": "a.at", "from": "since", "to": "until"}
		l.match = append(l.match, "tstzrange(m.since, m.until) @> a.at")
		l.features = append(l.features, "as_of")
	case d.maybe("lookup where", 25):
		l.file["where"] = "n <> 4"
		l.match = append(l.match, "m.n <> 4")
		d.addEvidence("lookup where", p.records(fmt.Sprintf("%s in (select k from %s where n = 4)", l.key.sql, l.table)))
	case !d.maybe("several rows", 50):
		rowsOfAKey = 1
	}
	if keyed {
		l.file["key"] = object{"k": l.key.expr}
		l.match = append(l.match, "m.k = "+l.key.sql)
	}
	if rowsOfAKey > 1 && d.maybe("first", 40) {
		l.order = pick(d, "id desc", "n desc, id", "item nulls first, id desc")
		l.file["first"] = l.order
	}
	p.unordered = p.unordered || rowsOfAKey > 1 && l.order == ""
	d.drawTuning(l)
	d.drawMasterTable(l.table, rowsOfAKey)
}

func (d *drawing) drawWith(p *path, l *lookup, keyed bool) {
	value := pick(d, p.sources...).field("n")
	where := pick(d, "low <= @v", "(@v::int is null or low <= @v::int)", "low <= coalesce(@v, 5) and n <> @v + 1")
	l.features = append(l.features, "with")
	if !keyed {
		where = pick(d, "k between @v and @v + 1 and low <= 3", "int4range(k, k + 2) @> @v::int and low < 2")
		l.features = append(l.features, "with alone")
	}
	l.file["with"] = object{"v": value.expr}
	l.file["where"] = where
	l.match = append(l.match, strings.ReplaceAll(where, "@v", value.sql))
}

// drawTuning pins settings that must not change the result.
func (d *drawing) drawTuning(l *lookup) {
	tuning := object{}
	if d.maybe("tuning", 30) {
		tuning["hot_bytes"] = pick(d, "0", "2KiB")
	}
	if d.maybe("tuning", 30) {
		tuning["waiting_bytes"] = "4KiB"
	}
	if d.maybe("tuning", 30) {
		tuning["probe_rows"] = 3
	}
	if len(tuning) > 0 {
		l.file["tuning"] = tuning
	}
}

// drawMasterTable leaves one key without rows. The versions of a key follow each other, with gaps and overlaps.
func (d *drawing) drawMasterTable(table string, rowsOfAKey int) {
	var rows []object
	missing := d.rng.IntN(items)
	for k := range items {
		if k == missing {
			continue
		}
		versions := 1 + d.rng.IntN(rowsOfAKey)
		for version := range versions {
			row := object{"id": len(rows) + 1, "k": k, "low": 3 * version, "codes": d.drawArray(2, d.drawCode)}
			d.mostly(row, "n", d.rng.IntN(10))
			d.mostly(row, "item", d.rng.IntN(items))
			if version > 0 {
				row["since"] = epoch.Add(time.Duration(version) * time.Minute)
			}
			if version < versions-1 {
				row["until"] = epoch.Add(time.Duration(version+1)*time.Minute + pick(d, 0, -20*time.Second, 20*time.Second))
			}
			rows = append(rows, row)
		}
	}
	index := "index"
	if rowsOfAKey == 1 {
		index = "unique index"
	}
	d.tables = append(d.tables,
		fmt.Sprintf("create table %s (id int, k int, n int, item int, low int, codes int[],"+
			" since timestamptz, until timestamptz)", table),
		fmt.Sprintf("create %s on %s (k)", index, table),
		fmt.Sprintf("insert into %s select * from json_populate_recordset(null::%[1]s, '%s')", table, mustJSON(rows)),
	)
}

// drawInsertingLookup gives the oracle a copy of the master table, to which it adds every key that gets here.
func (d *drawing) drawInsertingLookup(p *path, l *lookup) {
	l.key = l.key.format("($ ?? 0) * 20 + a.id % 20", "coalesce($, 0) * 20 + a.id % 20")
	n := l.key.format("($) % 7", "($) % 7")
	l.file["key"] = object{"k": l.key.expr}
	l.file["on_miss"] = "insert"
	l.file["insert"] = object{"n": n.expr}
	l.match = []string{"m.k = " + l.key.sql}
	d.drawTuning(l)

	master := l.table
	l.table = "wanted_" + master
	for _, table := range []string{master, l.table} {
		d.tables = append(d.tables,
			fmt.Sprintf("create table %s (k int primary key, n int not null, item int default 5,"+
				" id int generated always as (k + 100) stored)", table),
			fmt.Sprintf("insert into %s select k, k %% 10, k %% %d from generate_series(0, 200, 2) k", table, items))
	}
	d.addOracle("insert into %s (k, n) %s\n  on conflict do nothing", l.table, p.query(l.key.sql+", "+n.sql))
	d.addEvidence("on_miss: insert", fmt.Sprintf("select from %s where k %% 2 = 1", master))

	// A record that becomes a dead letter may or may not have made its row.
	needed := p.query(l.key.sql, p.rec.sql+" not in (select rec from causes)")
	d.checks = append(d.checks, check{
		what: master,
		got:  "table " + master,
		want: fmt.Sprintf("select * from %s where k in (select k from %s) or k in (%s)", l.table, master, needed),
	})
}
