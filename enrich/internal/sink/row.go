package sink

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// A rowMaker applies the filter to a row, and computes its values.
type rowMaker struct {
	output     *plan.Output
	row        *plan.Row
	filter     *expr.Program // nil keeps every row
	columns    []column
	messageKey *expr.Program

	// values are those of the last row: one for each column, and then an upsert's action or a topic's message key.
	values []value.Value
}

type column struct {
	plan.Column
	program *expr.Program
}

func newRowMaker(output *plan.Output) *rowMaker {
	m := &rowMaker{output: output, row: output.Scope.NewRow()}
	if output.Filter != nil {
		m.filter = output.Filter.Compile()
	}
	if output.MessageKey != nil {
		m.messageKey = output.MessageKey.Compile()
	}
	for _, c := range output.Columns {
		m.columns = append(m.columns, column{Column: c, program: c.Compile()})
	}
	width := len(m.columns)
	if output.Upsert || output.Table == nil {
		width++
	}
	m.values = make([]value.Value, width)
	return m
}

// compute sets the values for a row, unless the filter drops it or a cause makes its record a dead letter.
func (m *rowMaker) compute(tuples []value.Tuple, action flow.Action) (keep bool, cause *deadletter.Cause) {
	row := m.row.Unpack(tuples)
	if m.filter != nil && action != flow.Delete {
		passes, err := m.passes(row, action)
		if err != nil {
			return false, deadletter.Because(deadletter.BadValue, "filter: %v", err)
		}
		if !passes {
			return false, nil
		}
	}
	var last value.Value
	switch action {
	case flow.Insert:
		cause = m.computeAll(row)
	case flow.Delete:
		last = value.OfString(warehouse.DeleteAction)
		cause = m.computeKey(row)
	case flow.Partial:
		last, cause = m.computeChanged(row)
	}
	if cause != nil || len(m.values) == len(m.columns) {
		return cause == nil, cause
	}
	if m.messageKey != nil && last.IsNull() {
		var err error
		last, err = m.messageKey.Eval(row)
		if err != nil {
			return false, deadletter.Because(deadletter.BadValue, "message_key: %v", err)
		}
	}
	m.values[len(m.columns)] = last
	return true, nil
}

func (m *rowMaker) passes(row []value.Value, action flow.Action) (bool, error) {
	if action == flow.Partial {
		if some, _ := m.output.Filter.Unchanged(row); some {
			return false, plan.ErrUnchanged
		}
	}
	v, err := m.filter.Eval(row)
	if err == nil {
		v, err = v.AsBool()
	}
	return v.IsTrue(), err
}

func (m *rowMaker) computeAll(row []value.Value) *deadletter.Cause {
	for i := range m.columns {
		c := &m.columns[i]
		var err error
		m.values[i], err = c.compute(row)
		if err != nil {
			return c.because(err)
		}
	}
	return nil
}

// computeKey is for a delete, whose other columns are null.
func (m *rowMaker) computeKey(row []value.Value) *deadletter.Cause {
	clear(m.values)
	for i := range m.columns {
		c := &m.columns[i]
		if !c.IsKey {
			continue
		}
		var err error
		m.values[i], err = c.compute(row)
		if err != nil {
			return c.because(err)
		}
	}
	return nil
}

// computeChanged is for a change event that leaves fields out. A column that is computed from those alone keeps its
// stored value, and the upsert's action says which these are. One that mixes them with others cannot be known.
func (m *rowMaker) computeChanged(row []value.Value) (action value.Value, cause *deadletter.Cause) {
	var kept []byte
	for i := range m.columns {
		c := &m.columns[i]
		some, all := c.Unchanged(row)
		var err error
		switch {
		case !some:
			m.values[i], err = c.compute(row)
		case !all || c.IsKey || c.IsVersion:
			err = plan.ErrUnchanged
		default:
			if kept == nil {
				kept = bytes.Repeat([]byte{warehouse.SetColumn}, len(m.columns))
			}
			kept[i] = warehouse.KeepColumn
			m.values[i] = value.Value{}
		}
		if err != nil {
			return action, c.because(err)
		}
	}
	if kept != nil {
		action = value.OfString(string(kept))
	}
	return action, nil
}

var errNullKey = errors.New("it is null, and part of upsert_key")

func (c *column) compute(row []value.Value) (value.Value, error) {
	v, err := c.program.Eval(row)
	if err != nil {
		return v, err
	}
	if c.Type == nil {
		if v.Kind() != value.Bytes && !utf8.ValidString(v.Str()) {
			err = fmt.Errorf("%v is not valid UTF-8, which JSON must be", v)
		}
		return v, err
	}
	v, err = c.Type.Fit(v, c.Zone)
	if err == nil && c.IsKey && v.IsNull() {
		err = errNullKey
	}
	return v, err
}

func (c *column) because(err error) *deadletter.Cause {
	return deadletter.Because(deadletter.BadValue, "column %s: %v", c.Name, err)
}
