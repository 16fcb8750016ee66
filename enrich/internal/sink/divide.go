package sink

import (
	"slices"
	"sort"

	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// divide returns the chunks of a transaction whose warehouse.Size is at most a limit, and the rest. If it reports that
// a chunk is divided, the transaction ends with the head of the first of the rest, which is left as it is.
//
// A chunk is divided only between records with rows. So one without rows, as that of a stream join's step, never is.
func divide(chunks []*Chunk, limit int) (first, rest []*Chunk, divided bool) {
	for i, c := range chunks {
		size := warehouse.Size(c.units())
		switch {
		case limit == 0:
			return chunks[:i], chunks[i:], false
		case limit < size:
			return append(chunks[:i:i], c.head(limit)), chunks[i:], true
		}
		limit -= size
	}
	return chunks, nil, false
}

// head returns a chunk of the first so many records with rows, and of all without rows that precede the next.
// What was skipped knows no record, and counts with the tail.
func (c *Chunk) head(units int) *Chunk {
	to := c.Parts[0].units[units].Record
	dead := sort.Search(len(c.dead), func(i int) bool { return c.dead[i].Record >= to })
	waiting := sort.Search(len(c.waiting), func(i int) bool { return c.waiting[i].Record >= to })
	head := &Chunk{
		Chunk: store.Chunk{
			Progress: c.input.Progress(c.From, int(to)),
			Dead:     c.Dead[:dead],
			Waiting:  c.Waiting[:waiting],
			Records:  int(to) - c.From,
			Kind:     c.Kind,
		},
		From:     c.From,
		To:       int(to),
		input:    c.input,
		delivery: c.delivery,
	}
	for _, p := range c.Parts {
		head.Parts = append(head.Parts, Part{
			Data:        p.Data[:p.units[units-1].End],
			units:       p.units[:units],
			rows:        countRows(p.units[:units]),
			deletes:     p.deletes,
			readsStored: p.readsStored,
		})
	}
	return head
}

func countRows(units []warehouse.Unit) (rows int) {
	for _, unit := range units {
		rows += int(unit.Rows)
	}
	return rows
}

// dropHead leaves what follows a head. It changes nothing that a copy of the chunk shares.
func (c *Chunk) dropHead(head *Chunk) {
	c.dropped = head
	c.From = head.To
	c.Progress = c.input.Progress(c.From, c.To)
	c.Records -= head.Records
	c.Dead = c.Dead[len(head.Dead):]
	c.dead = c.dead[len(head.Dead):]
	c.Waiting = c.Waiting[len(head.Waiting):]
	c.waiting = c.waiting[len(head.Waiting):]
	c.Rejected = nil
	c.Parts = slices.Clone(c.Parts)
	for i := range c.Parts {
		c.Parts[i].dropHead(&head.Parts[i])
	}
}

func (p *Part) dropHead(head *Part) {
	p.Data = p.Data[len(head.Data):]
	p.units = slices.Clone(p.units[len(head.units):])
	p.rows = countRows(p.units)
	for i := range p.units {
		p.units[i].End -= len(head.Data)
	}
}
