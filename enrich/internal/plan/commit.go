package plan

import (
	"context"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka/produce"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// KeyForm says how the keys of the upserts' changes are noted. The plan must have an upsert.
func (p *Plan) KeyForm() store.KeyForm {
	var tables []*warehouse.Table
	for _, out := range p.Upserts() {
		tables = append(tables, out.Table)
	}
	return warehouse.KeyForm(tables)
}

func (b *binder) prepareSkipping(ctx context.Context, out *Output) {
	table := out.File.Table
	hasKey, err := out.Table.SkipConflicts(ctx, b.sys.Store.Pool())
	if b.OK(table.Pos, err) && !hasKey {
		b.Warn(table.Pos, `%s has no unique key, so "on_conflict: skip" skips no row`, table.Value)
	}
}

// checkEarlierTables finds what keeps an output's table from being written after those before it in the file.
func (b *binder) checkEarlierTables(ctx context.Context, out *Output) {
	pool := b.sys.Store.Pool()
	table := out.File.Table
	for _, earlier := range b.plan.Outputs[:slices.Index(b.plan.Outputs, out)] {
		if earlier.Table == nil {
			continue
		}
		overlaps, err := out.Table.Overlaps(ctx, pool, earlier.Table)
		upserts := out.Upsert != nil || earlier.Upsert != nil
		if b.OK(table.Pos, err) && overlaps && upserts {
			b.Fault(table.Pos, `the output %s writes to this table too, and with "upsert_key" a table can have only one: `+
				`a replay could not keep the order of their changes to a row; make one output of them, with "unnest"`,
				earlier.Output)
		}
		key, err := earlier.Table.KeyTo(ctx, pool, out.Table)
		if b.OK(table.Pos, err) && key != "" {
			b.Warn(table.Pos, "the foreign key %q of %s refers to %s, which is written after it, so a record cannot "+
				"bring a row together with its parent; put this output first", key, earlier.File.Table.Value, table.Value)
		}
	}
}

func (b *binder) checkHeaderName(name config.Text) {
	if name.Value == produce.IDHeader {
		b.Fault(name.Pos, "every message has the header %s already, by which a reader drops repeats", name.Value)
	}
}
