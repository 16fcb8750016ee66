package plan

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/expr"
)

// A Filter is what can be decided of a record before the lookups, from the streams alone.
// A record that it drops or finds to be a delete is not looked up, and so is never a miss.
type Filter struct {
	Scope          *Scope
	DeleteWhen     *Expr   // nil if there is none, or if it or the upsert key needs a lookup
	Conditions     []*Expr // the parts of `filter` that name only streams
	DeleteFiltered bool
}

// bindFilter comes once the output is bound without faults.
func (b *binder) bindFilter() {
	if len(b.plan.Lookups) == 0 {
		return
	}
	scope := newScopeBuilder(&Plan{Streams: b.plan.Streams})
	f := &Filter{DeleteFiltered: b.file.Output.DeleteFiltered}
	if upsert := b.plan.Output.Upsert; upsert != nil && upsert.DeleteWhen != nil {
		reads := slices.Concat(upsert.DeleteWhen.reads, b.plan.Output.keyReads())
		if !slices.ContainsFunc(reads, func(x slot) bool { return x.source >= len(b.plan.Streams) }) {
			f.DeleteWhen = b.bindExpr(b.file.Output.DeleteWhen, scope)
		}
	}
	for _, part := range expr.PartsOver(b.file.Filter.Value, scope.Sources()) {
		f.Conditions = append(f.Conditions, b.bindBy(part.Compile, b.file.Filter, scope))
	}
	if f.DeleteWhen != nil || f.Conditions != nil {
		f.Scope = scope.build()
		b.plan.Filter = f
	}
}
