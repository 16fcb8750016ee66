package plan

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// An Output says how a finished row is computed, and where it goes.
type Output struct {
	Path // of the rows that it takes; Path.Output is its name
	File config.Output

	Table   *warehouse.Table // nil for a topic
	Scope   *Scope
	Filters []*Expr // the pipeline's and its own, if there are such
	Columns []Column
	Upsert  *Upsert // nil appends

	FilterParts []*Expr // the conditions of Filters, if there are several outputs

	// Of a topic:
	MessageKey *Expr // nil for messages without a key
	Headers    []Column
	Copy       *Expr // the object whose members go with the columns, or nil

	complete bool // every column has been found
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

func (b *binder) bindOutput(ctx context.Context, out *Output, c *chain) {
	file := out.File
	scope := newScopeBuilder(c.sources)
	for _, filter := range []config.Text{b.file.Filter, file.Filter} {
		if filter.Value == "" {
			continue
		}
		out.Filters = append(out.Filters, b.bindExpr(filter, scope))
		if len(b.file.Outputs()) > 1 {
			for _, part := range expr.PartsOver(filter.Value, scope.Sources()) {
				out.FilterParts = append(out.FilterParts, b.bindQuietly(part.Compile, filter, scope))
			}
		}
	}
	out.MessageKey = b.bindExpr(file.MessageKey, scope)
	for _, header := range file.Headers {
		b.checkHeaderName(header.Name)
		out.Headers = append(out.Headers, Column{Expr: b.bindExpr(header.Expr, scope), Name: header.Name.Value})
	}
	if file.Table.Value != "" {
		var err error
		out.Table, err = warehouse.Describe(ctx, b.sys.Store.Pool(), file.Table.Value)
		b.OK(file.Table.Pos, err)
	} else {
		out.Copy = b.bindExpr(file.Copy, scope)
	}
	bindings := b.withCopied(out, scope)
	for _, binding := range bindings {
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
	out.complete = out.Table != nil && len(out.Columns) == len(bindings) && len(bindings) > 0
	if file.UpsertKey != nil {
		b.bindUpsert(out, scope)
	}
	out.Scope = scope.build()
}

// prepareTable makes sure that rows can be loaded into an output table, and sets an upsert up.
func (b *binder) prepareTable(ctx context.Context, out *Output) {
	if !out.complete || !b.OK(out.File.Table.Pos, out.Table.Check()) {
		return
	}
	if out.Upsert != nil {
		b.prepareUpsert(ctx, out)
	}
	if out.File.SkipConflicts {
		b.prepareSkipping(ctx, out)
	}
	b.checkEarlierTables(ctx, out)
}
