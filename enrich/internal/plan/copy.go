package plan

import (
	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A destination is the column or key for which an expression is being bound. A master column that the expression
// only passes on is read for that type, so that it arrives equal.
type destination struct {
	source string   // the expression
	typ    *pg.Type // nil if there is none
}

// bindFor is bindExpr for a value that goes to a column or key of a type, which may be nil.
func (b *binder) bindFor(typ *pg.Type, source config.Text, scope *scopeBuilder) *Expr {
	scope.destination = destination{source: source.Value, typ: typ}
	defer func() { scope.destination = destination{} }()
	e := b.bindExpr(source, scope)
	if e != nil {
		e.bindEventColumn(typ, scope)
	}
	return e
}

// selectColumn returns the index of a column in a lookup's tuples. Where the expression may both look into the column
// and pass it on, f gets a second slot for the latter.
func (s *scopeBuilder) selectColumn(table master.Table, source int, column string, f *expr.Field) (int, error) {
	to := s.destination
	isCopied, onlyCopied := expr.Copies(to.source, s.sources[source].name, column)
	if to.typ == nil || column == "" || !isCopied {
		return table.Select(column)
	}
	copied, err := table.SelectCopy(column, to.typ)
	if err != nil || onlyCopied {
		return copied, err
	}
	f.Copy = s.add(source, copied)
	return table.Select(column)
}

// keyType returns nil if the table or the column was not found.
func (l *Lookup) keyType(column string) *pg.Type {
	if l.Master == nil {
		return nil
	}
	return l.Master.KeyType(column)
}

// columnType returns nil for a topic, and if the table or the column was not found.
func (o *Output) columnType(column string) *pg.Type {
	if o.Table == nil {
		return nil
	}
	return o.Table.ColumnType(column)
}
