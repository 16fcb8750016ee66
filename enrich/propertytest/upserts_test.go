package propertytest

import (
	"fmt"
	"slices"
	"strings"
)

// planDeletes may give an upsert a `delete_when` that the shared steps can decide. A join allows no deletes.
func (d *drawing) planDeletes(o *output, shared *path) {
	if !d.joined && d.maybe("delete_when", 40) {
		o.deleteWhen = pick(d, shared.sourcesOf(streamRecord, objectElement)...).field("gone")
		o.unnested = false // or its key would not be known there
	}
}

// allDelete returns the condition on which no output needs the shared lookups, or "".
func (d *drawing) allDelete() string {
	var conditions []string
	for _, o := range d.outputs {
		if o.deleteWhen.sql == "" {
			return ""
		}
		conditions = append(conditions, o.deleteWhen.sql)
	}
	return strings.Join(conditions, " and ")
}

// drawOwnDeletes may give an upsert with an `unnest` of its own a `delete_when`.
func (d *drawing) drawOwnDeletes(o *output, p *path) {
	if !d.joined && o.file["unnest"] != nil && d.maybe("delete_when", 60) {
		o.deleteWhen = pick(d, p.sourcesOf(streamRecord, objectElement)...).field("gone")
	}
}

func (d *drawing) drawUpsert(o *output, p *path) {
	key := d.drawUpsertKey(o, p)
	keyList := strings.Join(key, ", ")
	o.file["upsert_key"] = key
	o.constraints = append(o.constraints, "primary key ("+keyList+")")
	newer := "true"
	if d.joined || d.maybe("version", 40) {
		version := same("a.version")
		if d.joined { // results come in no order, so versions must not tie
			version = p.rec
		}
		o.add("rank", "int", version)
		o.file["version"] = "rank"
		newer = "stored.rank <= excluded.rank"
		d.addEvidence("version", fmt.Sprintf(
			"select from %s_rows r join %[1]s s using (%s) where r.rank < s.rank", o.name, keyList))
	}
	d.makeTables(o)
	d.addRows(o, p)
	d.addEvidence("upsert", fmt.Sprintf(
		"select from %s_rows r join %[1]s s using (%s) where r.rec < s.rec", o.name, keyList))

	// Neither kind of delete needs a master row, or has to pass a filter.
	unlooked := &path{rec: p.rec, from: p.unlooked}
	keyValues := p.rec.sql
	for _, c := range o.columns {
		if slices.Contains(key, c.name) {
			keyValues += ", " + c.sql
		}
	}
	addDeletes := fmt.Sprintf("insert into %s_rows (deletes, rec, %s) ", o.name, keyList)
	if o.deleteWhen.sql != "" {
		o.file["delete_when"] = o.deleteWhen.expr
		d.addOracle("%s", addDeletes+unlooked.query("'delete_when', "+keyValues, o.deleteWhen.sql))
	}
	d.addCause("null in a key", "bad_value", o.name,
		fmt.Sprintf("select rec from %s_rows where not (%s) is not null", o.name, keyList))
	d.addCause("two rows for a key", "rejected", o.name, fmt.Sprintf(
		"select rec from %s_rows group by rec, %s having count(distinct (deletes, %s)) > 1", o.name, keyList, o.list("$")))
	if !d.joined && d.maybe("filtered: delete", 50) {
		o.file["filtered"] = "delete"
		d.addOracle("%s\n  except select 'filtered: delete', rec, %s from %s_rows",
			addDeletes+unlooked.query("'filtered: delete', "+keyValues), keyList, o.name)
	}
	for _, feature := range []string{"delete_when", "filtered: delete"} {
		d.addEvidence(feature, fmt.Sprintf("select from removed where output = '%s' and why = '%s'", o.name, feature))
	}

	o.load = []string{
		fmt.Sprintf(`with gone as (delete from wanted_%s w using %[1]s_rows r
        where r.rec = this_rec and (w.%s) = (r.%s) and deletes <> '' returning deletes)
      insert into removed select '%[1]s', deletes from gone`,
			o.name, strings.Join(key, ", w."), strings.Join(key, ", r.")),
		fmt.Sprintf(`insert into wanted_%s as stored (%s)
      select distinct %[2]s from %[1]s_rows where rec = this_rec and deletes = ''
      on conflict (%[3]s) do update set (%[2]s) = (%[4]s) where %[5]s`,
			o.name, o.list("$"), keyList, o.list("excluded.$"), newer),
	}
}

// drawUpsertKey takes something of each element, so that a record's rows mostly have different keys.
func (d *drawing) drawUpsertKey(o *output, p *path) []string {
	key := []string{"owner"}
	for _, element := range p.sourcesOf(objectElement, scalarElement) {
		name := element.name + "_key"
		o.add(name, "int", element.field(pick(d, "_index", "_index", "item")))
		key = append(key, name)
	}
	return key
}
