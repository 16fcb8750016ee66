package sink

import (
	"context"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A topicOutput produces each row as a message. The checkpoints are committed afterwards, so a crash in between
// repeats messages. A repeat has the same ID, by which a reader can drop it.
type topicOutput struct {
	*topics
	store *store.DB
}

// Send returns when all rows are acknowledged or have become dead letters.
func (o *topicOutput) Send(ctx context.Context, chunks []*Chunk) (sent bool, err error) {
	if err := o.gate.Acquire(ctx, 1); err != nil {
		return true, err
	}
	o.begin(ctx)
	defer o.reset()
	for _, c := range chunks {
		if c.Lease.Ended() {
			continue
		}
		for n := range c.units() {
			r := recordRef{chunk: c, unit: n}
			if cause := o.add(ctx, r); cause != nil {
				r.reject(cause)
			}
		}
	}
	return true, o.produce(ctx, recordRef.reject)
}

func (r recordRef) reject(cause *deadletter.Cause) {
	r.chunk.uncount(r.unit)
	r.chunk.Dead = append(r.chunk.Dead, r.chunk.input.Letter(int(r.record()), cause))
}

func (o *topicOutput) Commit(ctx context.Context, chunks []*Chunk) error {
	defer o.gate.Release(1)
	stored := make([]*store.Chunk, len(chunks))
	for i, c := range chunks {
		stored[i] = &c.Chunk
	}
	return o.store.Commit(ctx, stored, nil)
}
