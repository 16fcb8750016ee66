package plan

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// An Output says how a finished row is computed, and where it goes.
type Output struct {
	Table      *warehouse.Table // nil for a topic
	Scope      *Scope
	Filter     *Expr // nil keeps every row
	Columns    []Column
	Upsert     bool
	MessageKey *Expr // nil for a table, and for messages without a key
}

// A Column is one value of a finished row.
type Column struct {
	*Expr
	Name      string
	Type      *pg.Type // nil for a topic
	IsKey     bool     // part of upsert_key
	IsVersion bool
}

func (b *binder) bindOutput(ctx context.Context) {
	file := b.file.Output
	out := b.plan.Output
	scope := newScopeBuilder(b.plan)
	out.Upsert = file.UpsertKey != nil
	out.Filter = b.bindExpr(b.file.Filter, scope)
	out.MessageKey = b.bindExpr(file.MessageKey, scope)
	if file.Table.Value != "" {
		var err error
		out.Table, err = warehouse.Describe(ctx, b.sys.Store.Pool(), file.Table.Value)
		b.OK(file.Table.Pos, err)
	}
	for _, binding := range file.Columns {
		name := binding.Name.Value
		column := Column{
			Expr:      b.bindExpr(binding.Expr, scope),
			Name:      name,
			IsKey:     slices.ContainsFunc(file.UpsertKey, func(key config.Text) bool { return key.Value == name }),
			IsVersion: name == file.Version.Value,
		}
		if out.Table != nil {
			filled, err := out.Table.Fill(name)
			if !b.OK(binding.Name.Pos, err) {
				continue
			}
			column.Type = &filled.Type
		}
		out.Columns = append(out.Columns, column)
	}
	out.Scope = scope.build()
}

// prepareTable makes sure that rows can be loaded into the output table, and sets an upsert up.
func (b *binder) prepareTable(ctx context.Context) {
	file := b.file.Output
	out := b.plan.Output
	allColumnsBound := out.Table != nil && len(out.Columns) == len(file.Columns)
	if !allColumnsBound {
		return
	}
	if !b.OK(file.Table.Pos, out.Table.Check()) || !out.Upsert {
		return
	}
	var key []int
	for i, column := range out.Columns {
		if column.IsKey {
			key = append(key, i)
		}
	}
	version := slices.IndexFunc(out.Columns, func(c Column) bool { return c.IsVersion })
	base := b.file.Streams[0]
	deletes := base.Debezium || base.DeleteTombstones
	b.OK(file.UpsertKey[0].Pos, out.Table.Upsert(ctx, b.sys.Store.Pool(), key, version, deletes))
}

// keyFields returns the fields of the base stream that the upsert key is computed from.
func (o *Output) keyFields() (fields []int) {
	for _, column := range o.Columns {
		if !column.IsKey {
			continue
		}
		for _, read := range column.reads {
			if read.source == 0 && !slices.Contains(fields, read.field) {
				fields = append(fields, read.field)
			}
		}
	}
	return fields
}
