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

// A RowFormat appends a row's bytes. values has one for each column. The row of an upsert then has its action.
// That of a topic has the object of `copy`, the message's key, and a value for each header.
type RowFormat func(dst []byte, values []value.Value) []byte

// A recordWriter computes one output's rows of one record, whose rows are some consecutive ones of a batch. It appends
// them to a part's Data, and returns their number. It gives up if several rows take Data past mostBytes.
type recordWriter interface {
	write(p *Part, b *flow.Batch, from, to, mostBytes int) (rows int, cause *deadletter.Cause)
}

var tooManyBytes = deadletter.Because(deadletter.TooLarge, "%v", plan.ErrRecordTooLarge)

// An Encoder is the stage that makes batches into chunks. Run owns it; any goroutine may call Stats.
type Encoder struct {
	outputs     []outputEncoder
	chunkBytes  int // of rows, at which a chunk is full
	recordBytes int // of rows, that one record may have
	busy        flow.Meter
}

type outputEncoder struct {
	recordWriter
	blame    string
	rowBytes float64 // for each row of a batch, as of the last chunk
	before   mark    // of its part, before the present record
}

// NewEncoder returns the stage for a plan's outputs, with a format for each.
func NewEncoder(p *plan.Plan, formats []RowFormat) *Encoder {
	e := &Encoder{chunkBytes: 2 * p.Budget.Batch, recordBytes: p.RecordBytes()}
	for i, output := range p.Outputs {
		var writer recordWriter
		if output.Upsert != nil {
			writer = newUpsertWriter(output, formats[i])
		} else {
			writer = newAppendWriter(output, formats[i])
		}
		e.outputs = append(e.outputs, outputEncoder{recordWriter: writer, blame: output.Blame})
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
	return flow.Each(ctx, in, func(b *flow.Batch) error { return e.encodeBatch(ctx, b, emit) })
}

// encodeBatch emits at least one chunk: a batch without rows moves a checkpoint too.
func (e *Encoder) encodeBatch(ctx context.Context, b *flow.Batch, emit func(context.Context, *Chunk) error) error {
	defer b.NoteEncoded(b.To)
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
	c := &Chunk{input: b.Input, From: b.From, Parts: make([]Part, len(e.outputs))}
	for i := range c.Parts {
		rowBytes := e.outputs[i].rowBytes
		expectedBytes := min(float64(rowsLeft+1)*(rowBytes+2), float64(e.chunkBytes)+rowBytes)
		c.Parts[i].Data = make([]byte, 0, int(expectedBytes))
		c.Parts[i].units = make([]warehouse.Unit, 0, min(rowsLeft, b.To-b.From))
	}
	var outcomes flow.Outcomes
	first := row
	for bytes := 0; row < b.Rows() && bytes < e.chunkBytes; {
		end := b.EndOfRecord(row)
		added, cause := e.encodeRecord(b, row, end, c.Parts)
		if cause != nil {
			outcomes.Fail(b.RecordOf[row], cause)
		}
		bytes += added
		row = end
	}
	for i := range c.Parts {
		if row > first {
			e.outputs[i].rowBytes = min(float64(len(c.Parts[i].Data))/float64(row-first), float64(e.chunkBytes))
		}
	}

	to, earlier := b.Cut(row)
	outcomes.Merge(earlier)
	c.finish(to, outcomes)
	return c, row
}

// encodeRecord appends the rows of one record for all outputs. If one of them has a cause, none is appended.
func (e *Encoder) encodeRecord(b *flow.Batch, from, to int, parts []Part) (bytes int, _ *deadletter.Cause) {
	hasRows := false
	for i := range parts {
		output := &e.outputs[i]
		p := &parts[i]
		start := len(p.Data)
		output.before = mark{bytes: start, units: len(p.units), rows: p.rows, filtered: p.filtered}
		rows, cause := output.write(p, b, from, to, start+e.recordBytes-bytes)
		if cause != nil {
			for written := range i + 1 {
				parts[written].rewind(e.outputs[written].before)
			}
			return 0, deadletter.Because(cause.Reason, "%s%s", output.blame, cause.Detail)
		}
		hasRows = hasRows || rows > 0
		p.rows += rows
		p.units = append(p.units, warehouse.Unit{Record: b.RecordOf[from], Rows: int32(rows), End: len(p.Data)})
		bytes += len(p.Data) - start
	}
	if !hasRows {
		for i := range parts {
			parts[i].units = parts[i].units[:e.outputs[i].before.units]
		}
	}
	return bytes, nil
}

// A mark is how far a part had come.
type mark struct {
	bytes, units, rows, filtered int
}

func (p *Part) rewind(to mark) {
	p.Data = p.Data[:to.bytes]
	const keptRoom = 1 << 20 // or a dead letter's chunk would hold the room of its rows until it is committed
	if cap(p.Data)-len(p.Data) > keptRoom {
		p.Data = slices.Clone(p.Data)
	}
	p.units = p.units[:to.units]
	p.rows = to.rows
	p.filtered = to.filtered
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
	c.size = letterBytes*letters + c.input.SizeWithPiece(c.To)
	for _, p := range c.Parts {
		c.size += ownBytes + cap(p.Data) + unitBytes*cap(p.units)
	}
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
