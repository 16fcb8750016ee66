package plan

import (
	"context"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// bindSQL gives a lookup's table `where` and `first`, and reports whether they work. It tries `where` alone first,
// so that an error is shown at its own key.
func (b *binder) bindSQL(ctx context.Context, l *Lookup) bool {
	var match master.Match
	var warnings []string
	var err error
	switch {
	case l.Where.Value == "":
	case l.With == nil: // it has no @names, so its text is not looked into
		err = l.Master.Where(ctx, l.Where.Value)
	default:
		match.Where = l.Where.Value
		warnings, err = l.Master.Match(ctx, match)
	}
	if !b.OK(l.Where.Pos, err) {
		return false
	}
	if l.First.Value != "" {
		match.First = l.First.Value
		warnings, err = l.Master.Match(ctx, match)
	}
	for _, warning := range warnings {
		b.Warn(l.With[0].Name.Pos, "%s", warning)
	}
	return b.OK(l.First.Pos, err)
}

// bindValue binds a value of `with` as a key's is bound, for the type that the SQL takes it in.
func (b *binder) bindValue(l *Lookup, part config.Binding, scope *scopeBuilder) {
	matches := l.Master != nil && !l.refused
	var typ *pg.Type
	if matches {
		typ = l.Master.ValueType(part.Name.Value)
	}
	e := b.bindFor(typ, part.Expr, scope)
	if matches {
		l.Master.Value(part.Name.Value, e.Zone)
		l.KeyExprs = append(l.KeyExprs, e)
	}
}
