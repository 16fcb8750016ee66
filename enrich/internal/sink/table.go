package sink

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A tableOutput loads rows in the transaction that moves the checkpoints, and so exactly once.
type tableOutput struct {
	parts   []int       // of each table, its place among the plan's outputs
	formats []RowFormat // by those places
	writer  *warehouse.Writer
}

// newTableOutput returns nil if the plan has no tables.
func newTableOutput(p *plan.Plan, sys plan.Systems) *tableOutput {
	o := &tableOutput{formats: make([]RowFormat, len(p.Outputs))}
	var tables []warehouse.Output
	for i, output := range p.Outputs {
		if output.Table != nil {
			o.parts = append(o.parts, i)
			o.formats[i] = output.Table.AppendRow
			tables = append(tables, warehouse.Output{Table: output.Table, Blame: output.Blame})
		}
	}
	if tables == nil {
		return nil
	}
	o.writer = warehouse.NewWriter(tables, sys.Store)
	return o
}

func (o *tableOutput) Formats() []RowFormat { return o.formats }

func (o *tableOutput) Send(context.Context, []*Chunk) (sent bool, err error) { return false, nil }

// Commit commits one transaction, of as many of the first records as the writer allows.
func (o *tableOutput) Commit(ctx context.Context, chunks []*Chunk) error {
	return o.commit(ctx, chunks, nil)
}

// A deliverer takes the records that the tables have accepted to further outputs; see warehouse.Deliver.
type deliverer interface {
	// deliver reports whether the transaction may commit. If not, the delivery may still be under way.
	deliver(ctx context.Context, accepted []recordRef) bool
	// await returns when it has ended, and no longer reads the chunks.
	await() error
}

// commit is Commit, with further outputs unless others is nil.
func (o *tableOutput) commit(ctx context.Context, chunks []*Chunk, others deliverer) error {
	first, rest, divided := divide(chunks, o.writer.Limit(slices.ContainsFunc(chunks, (*Chunk).readsStored)))
	var later warehouse.Later
	if len(rest) > 0 {
		later = func() []*warehouse.Chunk {
			loads := o.loadsOf(rest)
			if divided {
				tail := *rest[0]
				tail.dropHead(first[len(first)-1])
				loads[0] = o.load(&tail)
			}
			return loads
		}
	}
	loads := o.loadsOf(first)
	var deliver warehouse.Deliver
	if others != nil {
		deliver = func(pending []*warehouse.Chunk) bool {
			return others.deliver(ctx, acceptedRecords(first, loads, pending))
		}
	}

	err := o.writer.Commit(ctx, loads, later, deliver)
	if others != nil {
		err = cmp.Or(others.await(), err)
	}
	for i, c := range first {
		if c.Committed { // some may be in spite of an error
			o.uncountLeftOut(c, loads[i])
		}
	}
	if divided && first[len(first)-1].Committed {
		rest[0].dropHead(first[len(first)-1])
	}
	if errors.Is(err, store.ErrRefused) || err == nil && len(rest) > 0 {
		return errUnfinished
	}
	return err
}

func (c *Chunk) readsStored() bool {
	return slices.ContainsFunc(c.Parts, func(p Part) bool { return p.readsStored })
}

// acceptedRecords returns the records that are not refused, of those chunks whose loads are pending.
func acceptedRecords(chunks []*Chunk, loads, pending []*warehouse.Chunk) (accepted []recordRef) {
	for i, c := range chunks {
		if !slices.Contains(pending, loads[i]) {
			continue
		}
		refused := make([]bool, c.units())
		for _, n := range loads[i].Refused {
			refused[n] = true
		}
		for n := range refused {
			if !refused[n] {
				accepted = append(accepted, recordRef{chunk: c, unit: n})
			}
		}
	}
	return accepted
}

func (o *tableOutput) uncountLeftOut(c *Chunk, load *warehouse.Chunk) {
	for _, n := range load.Refused {
		c.uncount(n)
	}
	for i, loaded := range load.Parts {
		c.Parts[o.parts[i]].rows -= loaded.SupersededRows + loaded.ConflictRows
		c.skipped.Superseded += int64(loaded.SupersededRows)
		c.skipped.Conflicts += int64(loaded.ConflictRows)
	}
}

func (o *tableOutput) loadsOf(chunks []*Chunk) []*warehouse.Chunk {
	loads := make([]*warehouse.Chunk, len(chunks))
	for i, c := range chunks {
		loads[i] = o.load(c)
	}
	return loads
}

func (o *tableOutput) load(c *Chunk) *warehouse.Chunk {
	_, replayed := c.input.Origin.(*flow.Stored)
	load := &warehouse.Chunk{
		Chunk:    &c.Chunk,
		Parts:    make([]warehouse.Part, len(o.parts)),
		Letter:   c.input.Letter,
		Place:    c.input.Place,
		Replayed: replayed,
	}
	for i, part := range o.parts {
		p := &c.Parts[part]
		load.Parts[i] = warehouse.Part{Data: p.Data, Units: p.units, Deletes: p.deletes, ReadsStored: p.readsStored}
	}
	if c.delivery != nil {
		load.Excluded = c.delivery.refused
	}
	return load
}

func (o *tableOutput) Obstacle() error { return nil }

func (o *tableOutput) Close() {}
