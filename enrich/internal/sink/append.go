package sink

import (
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// An appendWriter is the recordWriter of an output without `upsert_key`. Each row that passes the filter is written.
type appendWriter struct {
	format     RowFormat
	row        *plan.Row
	filter     *plan.Condition
	columns    []column
	messageKey *expr.Program // nil for a table, and for messages without a key
	values     []value.Value // one for each column, and for a topic then the message's key
}

func newAppendWriter(output *plan.Output, format RowFormat) *appendWriter {
	w := &appendWriter{
		format:  format,
		row:     output.Scope.NewRow(),
		filter:  plan.NewCondition(output.Filter),
		columns: compileColumns(output),
		values:  make([]value.Value, len(output.Columns)),
	}
	if output.Table == nil {
		w.values = append(w.values, value.Value{})
	}
	if output.MessageKey != nil {
		w.messageKey = output.MessageKey.Compile()
	}
	return w
}

func (w *appendWriter) write(c *Chunk, b *flow.Batch, from, to int) (rows, filtered int, _ *deadletter.Cause) {
	for i := from; i < to; i++ {
		row := w.row.Unpack(b.Row(i))
		keep, cause := passes(w.filter, row, false)
		if keep {
			cause = w.compute(row)
		}
		if cause != nil {
			return 0, 0, cause
		}
		if keep {
			c.Data = w.format(c.Data, w.values)
			rows++
		}
	}
	return rows, to - from - rows, nil
}

func (w *appendWriter) compute(row []value.Value) *deadletter.Cause {
	var err error
	for i := range w.columns {
		c := &w.columns[i]
		w.values[i], err = c.compute(row)
		if err != nil {
			return c.because(err)
		}
	}
	if w.messageKey == nil {
		return nil
	}
	w.values[len(w.columns)], err = w.messageKey.Eval(row)
	if err != nil {
		return deadletter.Because(deadletter.BadValue, "message_key: %v", err)
	}
	return nil
}
