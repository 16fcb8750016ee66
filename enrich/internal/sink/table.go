package sink

import (
	"context"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A tableOutput loads rows in the transaction that moves the checkpoints, and so exactly once.
type tableOutput struct {
	table *warehouse.Table
	store *store.DB
}

func (o *tableOutput) AppendRow(dst []byte, values []value.Value) []byte {
	return o.table.AppendRow(dst, values)
}

func (o *tableOutput) Send(context.Context, []*Chunk) (sent bool, err error) { return false, nil }

func (o *tableOutput) Commit(ctx context.Context, chunks []*Chunk) error {
	loads := make([]*warehouse.Chunk, len(chunks))
	for i, c := range chunks {
		_, replayed := c.input.Origin.(*flow.Stored)
		loads[i] = &warehouse.Chunk{
			Chunk:       &c.Chunk,
			Data:        c.Data,
			Units:       c.units,
			Letter:      c.input.Letter,
			Place:       c.input.Place,
			Deletes:     c.deletes,
			ReadsStored: c.readsStored,
			Replayed:    replayed,
		}
	}
	err := o.table.Commit(ctx, o.store, loads)
	for i, c := range chunks { // some may be committed in spite of an error
		c.rows -= loads[i].RejectedRows + loads[i].SupersededRows
		c.skipped.Superseded = int64(loads[i].SupersededRows)
	}
	return err
}

func (o *tableOutput) Obstacle() error { return nil }

func (o *tableOutput) Close() {}
