package enrich

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// An outputPlan computes a row: a value for each column, and then for an upsert its action or for a topic its message key.
type outputPlan struct {
	table      *warehouse.Table // nil for a topic
	scope      *scope
	filter     *computed // nil keeps every row
	columns    []columnPlan
	upsert     bool
	messageKey *computed
}

// A computed is an expression with the places in the row that it reads.
type computed struct {
	*expr.Program
	slots []slot
}

type columnPlan struct {
	computed
	name           string
	member         string   // how it begins in a JSON object
	typ            *pg.Type // nil for a topic
	isKey, version bool
}

func (c *checker) computed(source config.Text, s *scope) *computed {
	if source.Value == "" {
		return nil
	}
	before := len(s.slots)
	program := c.compile(source, s)
	return &computed{program, s.slots[before:]}
}

func (c *checker) bindOutput(ctx context.Context, p *plan) {
	out := &p.output
	file := c.config.Output
	out.scope = newScope(p)
	out.upsert = file.UpsertKey != nil
	defer out.scope.seal()
	out.filter, out.messageKey = c.computed(c.config.Filter, out.scope), c.computed(file.MessageKey, out.scope)
	if file.Table.Value != "" {
		var err error
		out.table, err = warehouse.Describe(ctx, c.sys.warehouse.Pool(), file.Table.Value)
		c.ok(file.Table.Pos, err)
	}
	for _, binding := range file.Columns {
		name := binding.Name.Value
		column := columnPlan{
			computed: *c.computed(binding.Expr, out.scope), name: name, member: string(jsonscan.AppendQuoted(nil, name)) + ":", version: name == file.Version.Value,
			isKey: slices.ContainsFunc(file.UpsertKey, func(key config.Text) bool { return key.Value == name }),
		}
		if out.table != nil {
			filled, err := out.table.Fill(name)
			if !c.ok(binding.Name.Pos, err) {
				continue
			}
			column.typ = &filled.Type
		}
		out.columns = append(out.columns, column)
	}
}

// checkTable comes once all columns are bound. It sets an upsert up.
func (c *checker) checkTable(ctx context.Context, out *outputPlan) {
	file := c.config.Output
	if !c.ok(file.Table.Pos, out.table.Check()) || !out.upsert {
		return
	}
	var key []int
	for i, column := range out.columns {
		if column.isKey {
			key = append(key, i)
		}
	}
	version := slices.IndexFunc(out.columns, func(c columnPlan) bool { return c.version })
	base := c.config.Streams[0]
	c.ok(file.UpsertKey[0].Pos, out.table.Upsert(ctx, c.sys.warehouse.Pool(), key, version, base.Debezium || base.DeleteTombstones))
}

// keyFields returns the fields of the base stream that the upsert key is computed from.
func (o *outputPlan) keyFields() (fields []int) {
	for _, column := range o.columns {
		for _, s := range column.slots {
			if column.isKey && s.source == 0 && !slices.Contains(fields, s.field) {
				fields = append(fields, s.field)
			}
		}
	}
	return fields
}

func (o *outputPlan) width() int {
	if o.upsert || o.table == nil {
		return len(o.columns) + 1
	}
	return len(o.columns)
}

// unchanged returns how many of the slots hold a value that a change event has left out.
func unchanged(slots []slot, row []value.Value) (n int) {
	for _, s := range slots {
		if row[*s.index].Kind() == value.Unchanged {
			n++
		}
	}
	return n
}

var errUnchanged = errors.New("it needs a large value that the change event leaves out as unchanged; set REPLICA IDENTITY FULL on the source table")

func (c *columnPlan) compute(row []value.Value) (value.Value, error) {
	v, err := c.Eval(row)
	switch {
	case err != nil:
	case c.typ != nil:
		if v, err = c.typ.Fit(v, c.Zone); c.isKey && err == nil && v.IsNull() {
			err = errors.New("it is null, and part of upsert_key")
		}
	case v.Kind() != value.Bytes && !utf8.ValidString(v.Str()):
		err = fmt.Errorf("%v is not valid UTF-8, which JSON must be", v)
	}
	return v, err
}

// appendJSON appends a row's columns as an object on one line. Of a delete it has the key, and it lacks the columns that are kept.
func (o *outputPlan) appendJSON(dst []byte, values []value.Value) []byte {
	dst = append(dst, '{')
	action := ""
	if o.upsert {
		action = values[len(o.columns)].Str()
	}
	if action == warehouse.DeleteAction {
		dst = append(dst, `"_deleted":true,`...)
	}
	for i := range o.columns {
		if action == warehouse.DeleteAction && !o.columns[i].isKey || i < len(action) && action[i] == warehouse.KeepColumn {
			continue
		}
		start := len(dst)
		dst = append(values[i].AppendJSON(append(dst, o.columns[i].member...)), ',')
		if values[i].Kind() == value.JSON { // which may be laid out on several lines
			dst = dst[:start+len(slices.DeleteFunc(dst[start:], func(b byte) bool { return b == '\n' || b == '\r' }))]
		}
	}
	return append(dst[:len(dst)-1], '}')
}
