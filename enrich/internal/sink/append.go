package sink

import (
	"fmt"
	"unicode/utf8"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
)

// An appendWriter is the recordWriter of an output without `upsert_key`. Each row that passes the filters is written.
type appendWriter struct {
	tag     flow.Tag // of its rows
	format  RowFormat
	row     *plan.Row
	filters filters
	columns []column
	extras  []extra
	values  []value.Value // see RowFormat
}

// An extra is a value of a topic's row that is no column.
type extra struct {
	what    string
	expr    *plan.Expr
	program *expr.Program // nil gives null
	object  bool          // it must be one, or null
}

func newAppendWriter(output *plan.Output, format RowFormat) *appendWriter {
	w := &appendWriter{
		tag:     flow.TagOf(output.Branch),
		format:  format,
		row:     output.Scope.NewRow(),
		filters: newFilters(output),
		columns: compileColumns(output),
	}
	if output.Table == nil {
		w.extras = []extra{{what: "copy", expr: output.Copy, object: true}, {what: "message_key", expr: output.MessageKey}}
		for _, header := range output.Headers {
			w.extras = append(w.extras, extra{what: "header " + header.Name, expr: header.Expr})
		}
	}
	for i, x := range w.extras {
		if x.expr != nil {
			w.extras[i].program = x.expr.Compile()
		}
	}
	w.values = make([]value.Value, len(w.columns)+len(w.extras))
	return w
}

func (w *appendWriter) write(p *Part, b *flow.Batch, from, to, mostBytes int) (rows int, _ *deadletter.Cause) {
	// Only beside other outputs, which may have use for such a record, does the decoder let it pass.
	partial := b.Action(b.RecordOf[from]).MayLackFields()
	for i := from; i < to; i++ {
		if b.Tag(i) != w.tag {
			continue
		}
		row := w.row.Unpack(b.Row(i))
		keep, cause := w.filters.pass(row, partial)
		if keep && partial {
			cause = w.refuseMissing(row)
		}
		if keep && cause == nil {
			cause = w.compute(row)
		}
		switch {
		case cause != nil:
			return 0, cause
		case !keep:
			p.filtered++
			continue
		}
		p.Data = w.format(p.Data, w.values)
		rows++
		if len(p.Data) > mostBytes && rows > 1 {
			return 0, tooManyBytes
		}
	}
	return rows, nil
}

func (w *appendWriter) refuseMissing(row []value.Value) *deadletter.Cause {
	for i := range w.columns {
		if err := w.columns[i].Missing(row); err != nil {
			return w.columns[i].because(err)
		}
	}
	for _, x := range w.extras {
		if x.expr == nil {
			continue
		}
		if err := x.expr.Missing(row); err != nil {
			return deadletter.Because(deadletter.BadValue, "%s: %v", x.what, err)
		}
	}
	return nil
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
	for i := range w.extras {
		x := &w.extras[i]
		w.values[len(w.columns)+i], err = x.compute(row)
		if err != nil {
			return deadletter.Because(deadletter.BadValue, "%s: %v", x.what, err)
		}
	}
	return nil
}

func (x *extra) compute(row []value.Value) (value.Value, error) {
	if x.program == nil {
		return value.Value{}, nil
	}
	v, err := x.program.Eval(row)
	switch {
	case err != nil || !x.object || v.IsNull():
	case !v.IsObject():
		err = fmt.Errorf("%v is not an object, so it has no fields", v)
	case !utf8.ValidString(v.Str()):
		err = fmt.Errorf("%v is not valid UTF-8, which JSON must be", v)
	}
	return v, err
}
