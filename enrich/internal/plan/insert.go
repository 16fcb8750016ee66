package plan

import (
	"context"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

// An Insertion says how `on_miss: insert` makes a row.
type Insertion struct {
	Inserter master.Inserter // nil in a preview
	Scope    *Scope
	Values   []*Expr // of the columns beside the key's
}

func (b *binder) bindInsertion(l *Lookup, sources []source) {
	if l.OnMiss != config.Insert {
		return
	}
	l.Insertion = &Insertion{}
	scope := newScopeBuilder(sources)
	for _, column := range l.Insert {
		l.Insertion.Values = append(l.Insertion.Values, b.bindFor(l.keyType(column.Name.Value), column.Expr, scope))
	}
	l.Insertion.Scope = scope.build()
}

func (b *binder) prepareInsertion(ctx context.Context, l *Lookup) {
	var names []string
	for _, column := range l.Insert {
		names = append(names, column.Name.Value)
	}
	var err error
	l.Insertion.Inserter, err = l.Master.Inserter(ctx, names)
	b.OK(l.Table.Pos, err)
}
