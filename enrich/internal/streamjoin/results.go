package streamjoin

import (
	"slices"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/multijoin"
)

// A resultBuffer gathers a task's results into batches. Each result is a record with one row, or a dead letter.
type resultBuffer struct {
	fullBytes int // at which a batch is passed on

	recordOf []int32
	tuples   []value.Tuple
	ids      []uint64
	outcomes flow.Outcomes
	count    int
	arena    flow.Arena // it outlasts a batch, to size the next one's

	lastCount int // of the last batch that had any results
}

func (b *resultBuffer) empty() bool { return b.count == 0 }

// add copies a result, and reports whether the batch is then full.
func (b *resultBuffer) add(parts []multijoin.Part, ids []uint64) (full bool) {
	if b.empty() {
		b.reserve(len(parts))
	}
	unreadable := slices.IndexFunc(parts, func(p multijoin.Part) bool { return holdsCause(p.Payload) })
	if unreadable >= 0 {
		b.outcomes.Fail(int32(b.count), unpackCause(parts[unreadable].Payload))
	} else {
		b.addRow(parts)
	}
	b.count++
	b.ids = append(b.ids, ids...)
	const idBytes = 8
	rows := b.arena.Used() + len(b.ids)*(flow.TupleHeaderBytes+idBytes)
	return rows+len(b.outcomes.Dead)*flow.OutcomeBytes >= b.fullBytes
}

func (b *resultBuffer) addRow(parts []multijoin.Part) {
	for _, part := range parts {
		var tuple value.Tuple
		if part.Payload != "" {
			tuple = b.arena.Keep([]byte(part.Payload))
		}
		b.tuples = append(b.tuples, tuple)
	}
	b.recordOf = append(b.recordOf, int32(b.count))
}

// reserve makes room for a few more results than the last batch had.
func (b *resultBuffer) reserve(width int) {
	count := b.lastCount + b.lastCount/8
	b.recordOf = make([]int32, 0, count)
	b.tuples = make([]value.Tuple, 0, count*width)
	b.ids = make([]uint64, 0, count*width)
	b.arena = flow.NewArena(min(b.arena.Used()+b.arena.Used()/8, b.fullBytes))
}

// take returns the results so far, which may be none, as a batch that ends with a checkpoint.
func (b *resultBuffer) take(c checkpoint, flush bool) *flow.Batch {
	batch := &flow.Batch{
		Input:    &flow.Input{Origin: &results{checkpoint: c, ids: b.ids}, Flush: flush},
		To:       b.count,
		RecordOf: b.recordOf,
		Tuples:   b.tuples,
		Width:    len(c.plan.Streams),
		Outcomes: b.outcomes,
	}
	if !b.empty() {
		batch.Payload = b.arena.Reserved()
		b.lastCount = b.count
	}
	b.recordOf = nil
	b.tuples = nil
	b.ids = nil
	b.outcomes = flow.Outcomes{}
	b.count = 0
	return batch
}
