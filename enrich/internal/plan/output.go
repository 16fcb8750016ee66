package plan

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// An Output says how a finished row is computed, and where it goes.
type Output struct {
	Table      *warehouse.Table // nil for a topic
	Scope      *Scope
	Filter     *Expr // nil keeps every row
	Columns    []Column
	Upsert     *Upsert // nil appends
	MessageKey *Expr   // nil for a table, and for messages without a key
}

// A Column is one value of a finished row.
type Column struct {
	*Expr
	Name      string
	Type      *pg.Type // nil for a topic
	IsKey     bool     // part of upsert_key
	IsVersion bool
	NotNull   bool // the table is sure to refuse a null, and must not be left to; see warehouse.Table.RefusesNull
	FoldsCase bool // the column may call texts equal that differ in case

	absent *int // in the row; nil unless the column keeps its stored value where its field is absent
}

// Absent reports whether the column is to keep its stored value because the record lacks its field.
func (c *Column) Absent(row []value.Value) bool { return c.absent != nil && row[*c.absent].IsTrue() }

func (b *binder) bindOutput(ctx context.Context) {
	file := b.file.Output
	out := b.plan.Output
	scope := newScopeBuilder(b.plan)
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
			Expr:      b.bindFor(out.columnType(name), binding.Expr, scope),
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
			b.warnOfLoss(binding.Name, column.Expr)
			column.FoldsCase = filled.Type.Class == pg.Citext || !filled.Deterministic
		}
		out.Columns = append(out.Columns, column)
	}
	if file.UpsertKey != nil {
		b.bindUpsert(scope)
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
	if b.OK(file.Table.Pos, out.Table.Check()) && out.Upsert != nil {
		b.prepareUpsert(ctx)
	}
}
