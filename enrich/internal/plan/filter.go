package plan

import (
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
)

// A Filter is what can be decided of a row ahead of some unnests or lookups. A row that it drops or finds to be a
// delete is not looked up, and so is never a miss.
type Filter struct {
	Path
	Scope      *Scope
	DeleteWhen []*Expr // one for each output that follows; nil unless all have one that can be decided here
	Conditions []*Expr // the parts of the filters that can be decided here, and could not before
}

// A filterPart is a condition of one of the file's filters.
type filterPart struct {
	filter config.Position
	part   expr.Part
}

// bindFilter adds a Filter if there is anything to decide at this point of a path.
func (b *binder) bindFilter(c *chain, filters []config.Text) {
	f := &Filter{Path: c.Path}
	scope := newScopeBuilder(c.sources)
	unlooked := unlooked(c.sources)
	undecided := func(out config.Output) bool { return !deletesBy(out, unlooked) }
	if !slices.ContainsFunc(c.outputs, undecided) {
		for _, out := range c.outputs {
			f.DeleteWhen = append(f.DeleteWhen, b.bindQuietly(expr.Compile, out.DeleteWhen, scope))
		}
	}

	// A delete is not filtered, and one that needs master rows cannot be made of a row that is left out. So a row is
	// then dropped only for the conditions that have always applied before the lookups.
	visible := scope.Sources()
	deletesLater := func(out config.Output) bool { return out.DeleteWhen.Value != "" && undecided(out) }
	if slices.ContainsFunc(c.outputs, deletesLater) {
		visible = unlooked
	}
	for _, filter := range filters {
		for _, part := range expr.PartsOver(filter.Value, visible) {
			id := filterPart{filter: filter.Pos, part: part}
			if !c.applied[id] {
				c.applied[id] = true
				f.Conditions = append(f.Conditions, b.bindQuietly(part.Compile, filter, scope))
			}
		}
	}
	if f.DeleteWhen != nil || f.Conditions != nil {
		f.Scope = scope.build()
		b.plan.Steps = append(b.plan.Steps, f)
	}
}

// unlooked returns the names of the sources that a row has even if it is left out.
func unlooked(sources []source) (names []string) {
	for _, s := range sources {
		if s.name != "" && !s.lookedUp {
			names = append(names, s.name)
		}
	}
	return names
}

// deletesBy reports whether an output has a `delete_when` that needs, like its key, no sources but some.
func deletesBy(out config.Output, sources []string) bool {
	if out.DeleteWhen.Value == "" {
		return false
	}
	needed := []string{out.DeleteWhen.Value}
	for _, key := range out.UpsertKey {
		i := slices.IndexFunc(out.Columns, func(c config.Binding) bool { return c.Name.Value == key.Value })
		if i >= 0 {
			needed = append(needed, out.Columns[i].Expr.Value)
		} else {
			needed = append(needed, copiedField(out, key.Value))
		}
	}
	return !slices.ContainsFunc(needed, func(source string) bool { return expr.Check(source, sources) != nil })
}

// bindQuietly binds an expression that an output binds too, which reports what is wrong with it.
func (b *binder) bindQuietly(compile compileFunc, source config.Text, scope *scopeBuilder) *Expr {
	quiet := binder{Findings: &Findings{}, file: b.file}
	return quiet.bindBy(compile, source, scope)
}
