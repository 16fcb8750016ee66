package sink

import (
	"context"
	"slices"
	"time"
	"unsafe"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A RowFormat appends a row's bytes. See Output.AppendRow.
type RowFormat func(dst []byte, values []value.Value) []byte

// A recordWriter computes the rows of one record, which are some consecutive ones of a batch, and appends them to a
// chunk's Data. It returns how many it has appended, and how many the filter has dropped.
type recordWriter interface {
	write(c *Chunk, b *flow.Batch, from, to int) (rows, filtered int, cause *deadletter.Cause)
}

// An Encoder is the stage that makes batches into chunks. Run owns it; any goroutine may call Stats.
type Encoder struct {
	writer     recordWriter
	chunkBytes int // of rows, at which a chunk is full
	rowBytes   int // as of the last chunk
	busy       flow.Meter
}

// NewEncoder returns the stage for a plan's output.
func NewEncoder(p *plan.Plan, format RowFormat) *Encoder {
	e := &Encoder{chunkBytes: 2 * p.Budget.Batch}
	if p.Output.Upsert != nil {
		e.writer = newUpsertWriter(p.Output, format)
	} else {
		e.writer = newAppendWriter(p.Output, format)
	}
	return e
}

// EncoderStats are an Encoder's totals.
type EncoderStats struct {
	Busy time.Duration
}

// Stats returns the totals so far.
func (e *Encoder) Stats() EncoderStats { return EncoderStats{Busy: e.busy.Total()} }

// Run emits chunks until in is closed. Whoever takes a chunk must release it.
func (e *Encoder) Run(ctx context.Context, in <-chan *flow.Batch, emit func(context.Context, *Chunk) error) error {
	for {
		select {
		case b, open := <-in:
			if !open {
				return nil
			}
			if err := e.encodeBatch(ctx, b, emit); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// encodeBatch emits at least one chunk: a batch without rows moves a checkpoint too.
func (e *Encoder) encodeBatch(ctx context.Context, b *flow.Batch, emit func(context.Context, *Chunk) error) error {
	for row := 0; ; {
		var c *Chunk
		c, row = e.nextChunk(b, row)
		if err := emit(ctx, c); err != nil || row == b.Rows() {
			return err
		}
	}
}

// nextChunk makes a chunk of the records from a row on, and returns the row at which it was full.
func (e *Encoder) nextChunk(b *flow.Batch, row int) (*Chunk, int) {
	defer e.busy.Since(time.Now())
	rowsLeft := b.Rows() - row
	expectedBytes := min((rowsLeft+1)*(e.rowBytes+2), e.chunkBytes+e.rowBytes)
	c := &Chunk{
		input: b.Input,
		From:  b.From,
		Data:  make([]byte, 0, expectedBytes),
		units: make([]warehouse.Unit, 0, min(rowsLeft, b.To-b.From)),
	}
	var outcomes flow.Outcomes
	for row < b.Rows() && len(c.Data) < e.chunkBytes {
		end := b.EndOfRecord(row)
		if cause := e.encodeRecord(b, row, end, c); cause != nil {
			outcomes.Fail(b.RecordOf[row], cause)
		}
		row = end
	}
	e.rowBytes = min(len(c.Data)/max(1, c.rows), e.chunkBytes)

	to, earlier := b.Cut(row)
	outcomes.Merge(earlier)
	c.finish(to, outcomes)
	return c, row
}

// encodeRecord appends the rows of one record. If one of them has a cause, none is appended.
func (e *Encoder) encodeRecord(b *flow.Batch, from, to int, c *Chunk) *deadletter.Cause {
	start := len(c.Data)
	rows, filtered, cause := e.writer.write(c, b, from, to)
	if cause != nil {
		c.Data = c.Data[:start]
		return cause
	}
	c.skipped.Filtered += int64(filtered)
	c.rows += rows
	if rows > 0 {
		c.units = append(c.units, warehouse.Unit{Record: b.RecordOf[from], Rows: int32(rows), End: len(c.Data)})
	}
	return nil
}

// finish ends the chunk at a record, and adds what its commit stores beside the rows.
func (c *Chunk) finish(to int, outcomes flow.Outcomes) {
	c.To = to
	c.Progress = c.input.Progress(c.From, c.To)
	c.Records = c.To - c.From
	c.Kind = kindOf(c.input.Origin)
	c.skipped.Add(outcomes.Skipped)
	c.dead = outcomes.Dead
	c.waiting = outcomes.Waiting
	for _, dead := range outcomes.Dead {
		c.Dead = append(c.Dead, c.input.Letter(int(dead.Record), dead.Cause))
	}
	for _, waiting := range outcomes.Waiting {
		envelope := c.input.Envelope(int(waiting.Record))
		c.Waiting = append(c.Waiting, deadletter.Waiting{Wait: *waiting.Wait, Envelope: envelope})
	}

	const (
		ownBytes    = 256
		unitBytes   = int(unsafe.Sizeof(warehouse.Unit{}))
		letterBytes = 3 * flow.OutcomeBytes // the letter, and its encoding during the commit
	)
	letters := len(c.Dead) + len(c.Waiting)
	c.size = ownBytes + cap(c.Data) + unitBytes*cap(c.units) + letterBytes*letters + c.input.SizeWithPiece(c.To)
}

func kindOf(origin flow.Origin) store.Kind {
	switch origin := origin.(type) {
	case flow.Timestamped:
		return store.Read
	case *flow.Stored:
		isReplay := func(r store.WaitingRecord) bool { return r.Since.IsZero() }
		if slices.ContainsFunc(origin.Records, isReplay) {
			return store.Replays
		}
		if len(origin.Records) == 0 || len(origin.Records[0].Joined) == 0 {
			return store.Read
		}
	}
	return store.Results
}
