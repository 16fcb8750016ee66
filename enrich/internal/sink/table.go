package sink

import (
	"context"
	"errors"
	"slices"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A tableOutput loads rows in the transaction that moves the checkpoints, and so exactly once.
type tableOutput struct {
	table  *warehouse.Table
	writer *warehouse.Writer
}

func (o *tableOutput) Formats() []RowFormat { return []RowFormat{o.table.AppendRow} }

func (o *tableOutput) Send(context.Context, []*Chunk) (sent bool, err error) { return false, nil }

// Commit commits one transaction, of as many of the first records as the writer allows.
func (o *tableOutput) Commit(ctx context.Context, chunks []*Chunk) error {
	readsStored := slices.ContainsFunc(chunks, func(c *Chunk) bool { return c.Parts[0].readsStored })
	first, rest, divided := divide(chunks, o.writer.Limit(readsStored))
	var later warehouse.Later
	if len(rest) > 0 {
		later = func() []*warehouse.Chunk {
			loads := loadsOf(rest)
			if divided {
				tail := *rest[0]
				tail.Parts = slices.Clone(tail.Parts)
				tail.dropHead(first[len(first)-1])
				loads[0] = tail.load()
			}
			return loads
		}
	}

	loads := loadsOf(first)
	err := o.writer.Commit(ctx, loads, later)
	for i, c := range first {
		if c.Committed { // some may be in spite of an error
			c.Parts[0].rows -= loads[i].RejectedRows + loads[i].SupersededRows
			c.skipped.Superseded = int64(loads[i].SupersededRows)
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

func loadsOf(chunks []*Chunk) []*warehouse.Chunk {
	loads := make([]*warehouse.Chunk, len(chunks))
	for i, c := range chunks {
		loads[i] = c.load()
	}
	return loads
}

func (c *Chunk) load() *warehouse.Chunk {
	_, replayed := c.input.Origin.(*flow.Stored)
	return &warehouse.Chunk{
		Chunk:       &c.Chunk,
		Data:        c.Parts[0].Data,
		Units:       c.Parts[0].units,
		Letter:      c.input.Letter,
		Place:       c.input.Place,
		Deletes:     c.Parts[0].deletes,
		ReadsStored: c.Parts[0].readsStored,
		Replayed:    replayed,
	}
}

func (o *tableOutput) Obstacle() error { return nil }

func (o *tableOutput) Close() {}
