package propertytest

import (
	"fmt"
	"slices"
	"strings"
)

type outputKind int

const (
	appended outputKind = iota
	upserted
	published // to a topic
)

// An output has three tables in the oracle's SQL: NAME is what the pipeline has written, NAME_rows what reaches the
// output, and wanted_NAME what loading those rows leaves.
type output struct {
	name       string
	kind       outputKind
	file       object
	unnested   bool // it may have an `unnest` of its own
	deleteWhen term

	columns     []column
	constraints []string // in which $ stands for the prefix of a table's name
	load        []string // statements that load the rows of this_rec
	compared    string   // the columns whose values are certain
	isParent    bool     // it has one row for each rec
	parent      *output  // the earlier table to which its rec refers
}

// A column with no expr is filled by `copy`.
type column struct {
	name, sqlType string
	term
}

// planOutputs decides what the shared steps depend on: which outputs there are, and which rows they delete.
func (d *drawing) planOutputs(shared *path) {
	count := 1
	if d.maybe("several outputs", 70) {
		count = pick(d, 2, 3)
	}
	hasForeignKey := count > 1 && d.maybe("foreign key", 25)
	for i := range count {
		o := &output{name: d.name("out"), file: object{}, unnested: true}
		switch {
		case hasForeignKey && i == 0:
			o.isParent = true
		case hasForeignKey && i == count-1:
			o.parent = d.outputs[0]
		case d.maybe("topic", 20):
			o.kind = published
		case d.maybe("upsert", 40):
			o.kind = upserted
			d.planDeletes(o, shared)
		}
		d.outputs = append(d.outputs, o)
	}
}

func (d *drawing) outputNamed(name string) *output {
	return d.outputs[slices.IndexFunc(d.outputs, func(o *output) bool { return o.name == name })]
}

func (d *drawing) drawOutputs(shared *path) {
	var files []object
	for _, o := range d.outputs {
		d.drawOutput(o, shared.branch(o.name))
		files = append(files, o.file)
	}
	if len(files) == 1 && d.chance(50) {
		d.file["output"] = files[0]
	} else {
		d.file["outputs"] = files
	}
	if len(files) > 1 {
		first := d.outputs[0].name
		second := d.outputs[1].name
		d.addEvidence("several outputs", fmt.Sprintf("select from %s, %s", first, second))
		d.addEvidence("all outputs or none",
			fmt.Sprintf("select from %s_rows join causes using (rec) where output = '%s'", first, second))
	}
}

func (d *drawing) drawOutput(o *output, p *path) {
	if o.unnested {
		d.drawUnnests(p, o.file)
	}
	if o.kind == upserted {
		d.drawOwnDeletes(o, p)
	}
	d.drawLookupsAndFilter(p, o.file, o.deleteWhen.sql)
	d.drawColumns(o, p)
	o.compared = "*"
	switch o.kind {
	case appended:
		d.drawTable(o, p)
		d.drawAppend(o, p)
	case upserted:
		d.drawTable(o, p)
		d.drawUpsert(o, p)
	case published:
		d.drawTopic(o, p)
	}

	columns := object{}
	for _, c := range o.columns {
		if c.expr != "" {
			columns[c.name] = c.expr
		}
	}
	o.file["columns"] = columns
}

func (o *output) add(name, sqlType string, value term) {
	o.columns = append(o.columns, column{name, sqlType, value})
}

// list fills in a pattern for each column: $type is its type, $sql its value and $ its name.
func (o *output) list(pattern string) string {
	var all []string
	for _, c := range o.columns {
		all = append(all, strings.NewReplacer("$type", c.sqlType, "$sql", c.sql, "$", c.name).Replace(pattern))
	}
	return strings.Join(all, ", ")
}

// drawColumns leaves fields out, since the pipeline decodes only those in use.
func (d *drawing) drawColumns(o *output, p *path) {
	o.add("rec", "int", p.rec)
	o.add("owner", "int", same("a.owner"))
	for _, s := range p.sources {
		if d.chance(70) {
			o.add(s.name+"_id", "int", s.identity())
		}
		if d.chance(50) {
			o.add(s.name+"_n", "int", s.field("n"))
		}
	}
	if d.joined { // this gives the join's state its size
		o.add("padding", "int", same("a.pad").format("len($)", "length($)"))
	}
}

// drawTable draws what appends and upserts have in common.
func (d *drawing) drawTable(o *output, p *path) {
	o.file["table"] = o.name
	parts := p.sourcesOf(streamRecord, objectElement)
	if d.maybe("copy to a table", 30) {
		copied := pick(d, parts...)
		o.file["copy"] = copied.name
		o.add("item", "int", term{sql: copied.field("item").sql})
		o.add("gone", "bool", term{sql: copied.field("gone").sql})
		o.constraints = append(o.constraints, "note text default 'the table''s'") // copy must leave it alone
		d.addEvidence("copy to a table", fmt.Sprintf("select from %s where item is not null", o.name))
	}
	if d.maybe("bad value", 30) {
		price := pick(d, parts...).field("price")
		o.add("cost", "numeric(6, 2)", price.format("$", "nullif($, 'many')::numeric"))
		d.addCause("bad value", "bad_value", o.name, p.records(price.sql+" = 'many'"))
	}
	if d.maybe("check constraint", 35) {
		o.add("checked", "int", pick(d, p.sources...).field("n"))
		o.constraints = append(o.constraints, "check (checked <> 7)")
		d.addEvidence("check constraint", o.refusals("23514"))
	}
}

func (o *output) refusals(code string) string {
	return fmt.Sprintf("select from causes where output = '%s' and code = '%s'", o.name, code)
}

func (d *drawing) drawAppend(o *output, p *path) {
	if o.parent != nil {
		o.constraints = append(o.constraints, fmt.Sprintf("foreign key (rec) references $%s (rec)", o.parent.name))
		d.addEvidence("foreign key", o.refusals("23503"))
	}
	onConflict := ""
	// The results of a join come in no order, so any could be the first of its key. If one that is not the first is
	// refused or spared for that, the outcome is open.
	maySkip := !d.joined || o.parent == nil
	switch {
	case o.isParent || d.maybe("on_conflict: skip", 30) && maySkip:
		d.drawSkip(o, p)
		onConflict = " on conflict do nothing"
	case !d.joined && d.maybe("unique key", 40):
		o.add("slot", "int", same("a.id % 8"))
		o.constraints = append(o.constraints, "unique (owner, slot)")
		d.addEvidence("unique key", o.refusals("23505"))
	}
	d.makeTables(o)
	d.addRows(o, p)
	o.load = []string{o.insertion() + onConflict}
}

// drawSkip narrows the comparison where it is open which of a key's rows comes first.
func (d *drawing) drawSkip(o *output, p *path) {
	o.file["on_conflict"] = "skip"
	key := "owner"
	if o.isParent {
		key = "rec"
	}
	o.constraints = append(o.constraints, "unique ("+key+")")
	switch {
	case d.joined && key == "owner":
		o.compared = "owner"
	case p.unordered:
		o.compared = "owner, rec"
	}
	d.addEvidence("on_conflict: skip", fmt.Sprintf(
		"select from %s_rows where rec not in (select rec from causes) group by %s having count(*) > 1", o.name, key))
}

// drawTopic compares each message as an object: its value, with its key and its header added.
func (d *drawing) drawTopic(o *output, p *path) {
	o.file["name"] = o.name
	d.addEvidence("topic", "table "+o.name)
	fields := "'{}'::jsonb"
	if d.maybe("copy to a topic", 50) {
		o.file["copy"] = "a"
		fields = "a.doc"
		d.addEvidence("copy to a topic", "table "+o.name)
	}
	o.add("copied", "jsonb", term{sql: fields})
	if d.chance(50) {
		o.file["message_key"] = "a.owner"
		o.add("_key", "text", term{sql: "a.owner::text"})
	}
	if d.maybe("headers", 50) {
		o.file["headers"] = object{"trace": p.rec.expr}
		o.add("_trace", "text", term{sql: "(" + p.rec.sql + ")::text"})
		d.addEvidence("headers", "table "+o.name)
	}
	d.tables = append(d.tables,
		fmt.Sprintf("create table %s (message jsonb)", o.name),
		fmt.Sprintf("create table wanted_%s (%s)", o.name, o.list("$ $type")))
	d.addRows(o, p)
	o.load = []string{o.insertion()}
	d.checks = append(d.checks, check{
		what: o.name,
		got:  "table " + o.name,
		want: fmt.Sprintf("select copied || (to_jsonb(w) - 'copied') from wanted_%s w", o.name),
	})
}
