// Package sink is the last two stages: an Encoder computes the finished rows, and a Committer stores them together with
// the checkpoints that account for them.
//
// How rows are encoded and delivered is the business of an [Output]: table.go has one for tables, topic.go for
// topics, and mixed.go for both.
package sink

import (
	"context"
	"errors"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// An Output is one kind of destination. The chunks of a transaction go through Send and then through Commit.
// Each method is called by one goroutine at a time, but the three may overlap for different chunks.
type Output interface {
	// Formats returns one for each of the plan's outputs.
	Formats() []RowFormat
	// Send delivers rows to a destination outside the warehouse's transaction, and adds a dead letter for each record
	// that is refused there. It reports whether the output is of that kind, which never changes. If it is, the
	// chunks' Data is freed, and the next chunks are sent while these are being committed.
	Send(ctx context.Context, chunks []*Chunk) (sent bool, err error)
	// Commit stores the chunks under the fence, with any rows that Send has left. See store.DB.Commit.
	// It may store only the first records, or none, and return errUnfinished.
	Commit(ctx context.Context, chunks []*Chunk) error
	// Obstacle says why Send is waiting just now, or returns nil. Any goroutine may call it.
	Obstacle() error
	// Close comes after the last commit.
	Close()
}

// errUnfinished asks for another Commit, of the records that are left and any that follow them.
var errUnfinished = errors.New("some records are not committed yet")

// Open returns the output that a plan names.
func Open(p *plan.Plan, sys plan.Systems) Output {
	topics := newTopics(p, sys)
	tables := newTableOutput(p, sys)
	switch {
	case topics == nil:
		return tables
	case tables == nil:
		return &topicOutput{topics: topics, store: sys.Store}
	}
	return &mixedOutput{topics: topics, tables: tables}
}

// A Chunk is all that comes of some consecutive records of one input: rows, dead letters and waiting records.
type Chunk struct {
	store.Chunk
	Parts    []Part // by output
	From, To int    // the records

	input   *flow.Input
	skipped flow.Skipped
	size    int // the bytes that the chunk keeps alive

	dead    []flow.Dead    // the record of each of Dead
	waiting []flow.Waiting // and of Waiting
	dropped *Chunk         // a head that has been committed by itself, until it is counted

	delivery *delivery // nil unless there are topics beside tables; a head shares it
}

// A Part is a chunk's rows for one output.
type Part struct {
	Data []byte // as the output's RowFormat writes them

	units       []warehouse.Unit // one for each record that has rows in any part
	rows        int              // less those that the output has refused
	filtered    int              // rows that the filters have dropped here
	deletes     bool             // see warehouse.Chunk
	readsStored bool
}

// units returns how many records have rows.
func (c *Chunk) units() int { return len(c.Parts[0].units) }

// uncount takes the rows of the nth of those, which is refused, out of the counts of all outputs.
func (c *Chunk) uncount(n int) {
	for i := range c.Parts {
		c.Parts[i].rows -= int(c.Parts[i].units[n].Rows)
	}
}

// Release says that the chunk is committed, or given up with its lease. An input is released with its last chunk.
func (c *Chunk) Release() {
	if c.To == c.input.Len() {
		c.input.Release()
	}
}
