package enrich

import (
	"bytes"
	"context"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A chunk is finished rows and dead letters on their way out.
type chunk struct {
	warehouse.Chunk
	input    *input
	from, to int // its records
	rows     int
	tally    tally
	size     int
}

// An encodeStage applies the filter, computes the columns, and writes the rows as the output takes them.
type encodeStage struct {
	*outputPlan
	appendRow  func(dst []byte, values []value.Value) []byte
	emit       func(context.Context, *chunk) error
	batchBytes int
	values     []value.Value
	rowBytes   int // as of the last chunk
	busy       meter
}

func (s *encodeStage) run(ctx context.Context, in <-chan *batch) error {
	s.values = make([]value.Value, s.width())
	for {
		select {
		case b, ok := <-in:
			if !ok {
				return nil
			}
			for row, more := 0, true; more; more = row < b.rows() {
				var c *chunk
				c, row = s.encode(b, row)
				if err := s.emit(ctx, c); err != nil {
					return err
				}
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// encode makes a chunk of the records from a row on, and returns the row at which the chunk was full.
func (s *encodeStage) encode(b *batch, row int) (*chunk, int) {
	defer s.busy.since(time.Now())
	most := 2 * s.batchBytes
	c := &chunk{input: b.input, from: b.from, tally: b.tally}
	c.Data = make([]byte, 0, min((b.rows()-row+1)*(s.rowBytes+2), most+s.rowBytes))
	c.Units = make([]warehouse.Unit, 0, min(b.rows()-row, b.to-b.from))
	var failed []failure
	for row < b.rows() && len(c.Data) < most {
		end := b.endOfRecord(row)
		if cause := s.encodeRecord(b, row, end, c); cause != nil {
			failed = append(failed, failure{record: b.recordOf[row], cause: cause})
		}
		row = end
	}
	c.to = b.recordAt(row)
	b.from = c.to
	b.tally = tally{}
	s.rowBytes = min(len(c.Data)/max(1, c.rows), most)

	b.account(&c.Chunk, c.from, c.to)
	c.size = cap(c.Data) + 16*cap(c.Units) + b.inputSize(c.to) + 256
	failed = append(failed, b.takeFailed(c.to)...)
	sortFailures(failed)
	for _, f := range failed {
		if f.cause == nil {
			c.Waiting = append(c.Waiting, deadletter.Waiting{Wait: *f.wait, Envelope: b.envelope(int(f.record))})
		} else {
			c.Dead = append(c.Dead, b.letter(int(f.record), f.cause))
		}
		c.size += 3 * failureSize // the letter, and its encoding during the commit
	}
	return c, row
}

func (s *encodeStage) encodeRecord(b *batch, from, to int, c *chunk) *deadletter.Cause {
	start := len(c.Data)
	rows := 0
	action := b.actionOf(b.recordOf[from])
	c.Deletes = c.Deletes || action == deleting
	c.Keeps = c.Keeps || action == partial
	for row := from; row < to; row++ {
		keep, cause := s.compute(b.row(row), action)
		if cause != nil {
			c.Data = c.Data[:start]
			return cause
		}
		if keep {
			c.Data = s.appendRow(c.Data, s.values)
			rows++
		}
	}
	c.tally.filtered += int64(to - from - rows)
	c.rows += rows
	if rows > 0 {
		c.Units = append(c.Units, warehouse.Unit{Record: b.recordOf[from], Rows: int32(rows), End: len(c.Data)})
	}
	return nil
}

// compute leaves a row's values in s.values, unless the filter drops it.
func (s *encodeStage) compute(tuples []value.Tuple, action action) (keep bool, cause *deadletter.Cause) {
	row := s.scope.unpack(tuples)
	if s.filter != nil && action != deleting {
		v, err := s.filter.Eval(row)
		if action == partial && unchanged(s.filter.slots, row) > 0 {
			err = errUnchanged
		} else if err == nil {
			v, err = v.AsBool()
		}
		if err != nil {
			return false, deadletter.Because(deadletter.BadValue, "filter: %v", err)
		}
		if !v.IsTrue() {
			return false, nil
		}
	}
	var kept []byte
	for i := range s.columns {
		column := &s.columns[i]
		var err error
		switch {
		case action == deleting && !column.isKey:
			s.values[i] = value.Value{}
		case action != partial || unchanged(column.slots, row) == 0:
			s.values[i], err = column.compute(row)
		case unchanged(column.slots, row) < len(column.slots) || column.isKey || column.version:
			err = errUnchanged
		default: // it is computed from unchanged values alone
			if kept == nil {
				kept = bytes.Repeat([]byte{warehouse.SetColumn}, len(s.columns))
			}
			s.values[i], kept[i] = value.Value{}, warehouse.KeepColumn
		}
		if err != nil {
			return false, deadletter.Because(deadletter.BadValue, "column %s: %v", column.name, err)
		}
	}
	if len(s.values) == len(s.columns) {
		return true, nil
	}
	var last value.Value
	var err error
	switch {
	case action == deleting:
		last = value.OfString(warehouse.DeleteAction)
	case kept != nil:
		last = value.OfString(string(kept))
	case s.messageKey != nil:
		if last, err = s.messageKey.Eval(row); err != nil {
			return false, deadletter.Because(deadletter.BadValue, "message_key: %v", err)
		}
	}
	s.values[len(s.columns)] = last
	return true, nil
}
