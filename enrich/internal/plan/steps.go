package plan

import (
	"context"
	"maps"
	"slices"

	"github.com/enrichd/enrichd/config"
)

// The steps between the streams and the outputs form one chain:
//
//	shared:               filter, unnest..., filter, lookup...
//	                      fork
//	each output's own:    filter, unnest..., filter, lookup...
//
// Each unnest and each lookup adds a tuple to all rows, an empty one where the row is on another branch. So a source
// has the same place in every row, whichever output the row is for.

// A Step is a *Filter, an *Unnest, a *Lookup or a *Fork.
type Step interface {
	// On returns where the step stands.
	On() *Path
}

// A Branch tells the rows of one output from the others. Trunk is that of the shared steps, and of the outputs that
// need no rows of their own.
type Branch uint8

// Trunk is the first branch.
const Trunk Branch = 0

// A Path is the part of the chain that a step belongs to.
type Path struct {
	Branch Branch
	Output string // the name of the output whose own steps these are, or "" for the shared ones
	Blame  string // what a dead letter's detail starts with, to name that output if there are several

	// KeepsLeftOut says that a dropped row must go on all the same, since an output may have to remove its stored row.
	KeepsLeftOut bool
}

// On is part of Step.
func (p *Path) On() *Path { return p }

// A Fork copies each row of the trunk to every branch.
type Fork struct {
	Path
	Branches []ForkBranch
}

// A ForkBranch is where a fork sends copies.
type ForkBranch struct {
	Path
	Upserts bool // all of its outputs do
}

// A chain is the binder's view of one path so far.
type chain struct {
	Path
	sources []source        // by their place in a row
	outputs []config.Output // that the path leads to
	applied map[filterPart]bool
}

// bindSteps binds the shared steps, and each output with its own.
func (b *binder) bindSteps(ctx context.Context) {
	files := b.file.Outputs()
	shared := &chain{outputs: files, applied: map[filterPart]bool{}}
	shared.KeepsLeftOut = slices.ContainsFunc(files, b.mayRemove)
	for _, s := range b.plan.Streams {
		shared.sources = append(shared.sources, source{name: s.Name.Value, layout: s.Layout, zone: s.Timezone, stream: s})
	}
	b.width = len(shared.sources)
	b.bindPath(ctx, shared, b.file.Unnest, b.file.Lookups, b.file.Filter)

	names := OutputNames(b.file)
	var fork *Fork
	if len(files) > 1 && slices.ContainsFunc(files, hasOwnSteps) {
		fork = &Fork{}
		b.plan.Steps = append(b.plan.Steps, fork)
	}
	for i, file := range files {
		own := shared.branch(file, names[i], b.width)
		own.KeepsLeftOut = b.mayRemove(file)
		if len(files) > 1 {
			own.Blame = "output " + names[i] + ": "
		}
		if fork != nil && hasOwnSteps(file) {
			own.Branch = Branch(i + 1)
		}
		if fork != nil {
			fork.add(own.Path, file.UpsertKey != nil)
		}
		b.bindPath(ctx, own, file.Unnest, file.Lookups, b.file.Filter, file.Filter)
		out := &Output{Path: own.Path, File: file}
		b.plan.Outputs = append(b.plan.Outputs, out)
		if b.Failure == nil {
			b.bindOutput(ctx, out, own)
		}
	}
}

func hasOwnSteps(out config.Output) bool { return len(out.Unnest)+len(out.Lookups) > 0 }

// mayRemove reports whether an output can have use for a row that is left out.
func (b *binder) mayRemove(out config.Output) bool {
	ownDeletes := out.DeleteFiltered || out.DeleteWhen.Value != ""
	return out.UpsertKey != nil && (ownDeletes || b.streamDeletes())
}

func (b *binder) streamDeletes() bool {
	base := b.file.Streams[0]
	return base.Debezium || base.DeleteTombstones
}

// branch starts an output's own path, in rows of a width. The tuples that other outputs have added have no names.
func (c *chain) branch(out config.Output, name string, width int) *chain {
	own := &chain{Path: Path{Output: name}, outputs: []config.Output{out}, applied: maps.Clone(c.applied)}
	own.sources = make([]source, width)
	copy(own.sources, c.sources)
	return own
}

func (f *Fork) add(path Path, upserts bool) {
	i := slices.IndexFunc(f.Branches, func(b ForkBranch) bool { return b.Branch == path.Branch })
	if i < 0 {
		f.Branches = append(f.Branches, ForkBranch{Path: path, Upserts: upserts})
		return
	}
	trunk := &f.Branches[i] // the one branch that outputs share
	trunk.KeepsLeftOut = trunk.KeepsLeftOut || path.KeepsLeftOut
	trunk.Upserts = trunk.Upserts && upserts
}

func (b *binder) bindPath(
	ctx context.Context,
	c *chain,
	unnests []config.Unnest,
	lookups []config.Lookup,
	filters ...config.Text,
) {
	if len(unnests) > 0 {
		b.bindFilter(c, filters)
	}
	for _, u := range unnests {
		b.bindUnnest(c, u)
	}
	if len(lookups) > 0 {
		b.bindFilter(c, filters)
	}
	for _, l := range lookups {
		b.bindLookup(ctx, c, l)
	}
}

// extend adds a step that gives rows another tuple.
func (b *binder) extend(c *chain, step Step, added source) {
	b.plan.Steps = append(b.plan.Steps, step)
	c.sources = append(c.sources, added)
	b.width++
}
