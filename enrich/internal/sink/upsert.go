package sink

import (
	"bytes"
	"errors"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// An upsertWriter is the recordWriter of an output with `upsert_key`. A row that reaches it becomes a change: it writes
// or removes the row of its key. If the record shows that the key was another before, a row with that key goes first.
type upsertWriter struct {
	upsert     *plan.Upsert
	format     RowFormat
	row        *plan.Row
	filter     *plan.Condition
	deleteWhen *plan.Condition
	columns    []column

	// Of the present change. A row of values has one for each column, and then its action.
	values   []value.Value
	kept     []byte        // the action of a partial update, by column
	previous []value.Value // see plan.Upsert.Previous
	oldKey   []value.Value

	seen keysOfRecord
}

func newUpsertWriter(output *plan.Output, format RowFormat) *upsertWriter {
	columns := compileColumns(output)
	return &upsertWriter{
		upsert:     output.Upsert,
		format:     format,
		row:        output.Scope.NewRow(),
		filter:     plan.NewCondition(output.Filter),
		deleteWhen: plan.NewCondition(output.Upsert.DeleteWhen),
		columns:    columns,
		values:     make([]value.Value, len(columns)+1),
		kept:       make([]byte, len(columns)),
		oldKey:     make([]value.Value, len(columns)+1),
		seen:       keysOfRecord{columns: columns},
	}
}

func (w *upsertWriter) write(c *Chunk, b *flow.Batch, from, to int) (rows, filtered int, cause *deadletter.Cause) {
	action := b.Action(b.RecordOf[from])
	if action == flow.LeftOut { // the stage that dropped it has counted it
		rows, cause = w.writeLeftOut(c, w.row.Unpack(b.Row(from)))
		return rows, 0, cause
	}
	w.seen.reset()
	for i := from; i < to; i++ {
		row := w.row.Unpack(b.Row(i))
		changes, cause := w.compute(row, action)
		if cause != nil {
			return 0, 0, cause
		}
		if !changes {
			filtered++
			continue
		}
		start := len(c.Data)
		added := w.appendChange(c, row)
		if to-from > 1 {
			repeat, cause := w.seen.add(w.values, c.Data[start:])
			if cause != nil {
				return 0, 0, cause
			}
			if repeat {
				c.Data = c.Data[:start]
				continue
			}
		}
		rows += added
	}
	if rows == 0 && w.upsert.DeleteFiltered { // the key names no lookup, so any of the rows has it
		rows, cause = w.writeLeftOut(c, w.row.Values())
	}
	return rows, filtered, cause
}

// writeLeftOut removes the row of a record that is dropped. One that has no key, such as an event of another kind,
// can have no stored row.
func (w *upsertWriter) writeLeftOut(c *Chunk, row []value.Value) (rows int, _ *deadletter.Cause) {
	failed, err := w.computeKey(w.values, row, warehouse.DeleteAction)
	switch {
	case errors.Is(err, plan.ErrUnchanged):
		return 0, failed.because(err)
	case err != nil:
		return 0, nil
	}
	return w.appendChange(c, row), nil
}

// compute sets the values of a row's change, unless the filter drops the row. A delete is not filtered.
func (w *upsertWriter) compute(row []value.Value, action flow.Action) (changes bool, _ *deadletter.Cause) {
	partial := action == flow.Partial
	deletes := action == flow.Delete
	if !deletes && w.deleteWhen != nil {
		var err error
		deletes, err = w.deleteWhen.Holds(row, partial)
		if err != nil {
			return false, deadletter.Because(deadletter.BadValue, "delete_when: %v", err)
		}
	}
	if deletes {
		removal := warehouse.DeleteAction
		if w.upsert.KeyIsInDoubt(row) {
			removal = warehouse.DoubtfulDeleteAction
		}
		if failed, err := w.computeKey(w.values, row, removal); err != nil {
			return false, failed.because(err)
		}
		return true, nil
	}
	if keep, cause := passes(w.filter, row, partial); !keep {
		return false, cause
	}
	return true, w.computeRow(row, partial)
}

var errNullKey = errors.New("it is null, and part of upsert_key")

func (c *column) computeKeyPart(row []value.Value) (value.Value, error) {
	if some, _ := c.Unchanged(row); some {
		return value.Value{}, plan.ErrUnchanged
	}
	v, err := c.compute(row)
	if err == nil && v.IsNull() {
		err = errNullKey
	}
	return v, err
}

// computeKey makes a row that has nothing but a key and an action.
func (w *upsertWriter) computeKey(dst, row []value.Value, action string) (failed *column, err error) {
	clear(dst)
	dst[len(w.columns)] = value.OfString(action)
	for i := range w.columns {
		c := &w.columns[i]
		if !c.IsKey {
			continue
		}
		dst[i], err = c.computeKeyPart(row)
		if err != nil {
			return c, err
		}
	}
	return nil, nil
}

// computeRow sets the values of a write. A column keeps its stored value if its field is absent, or if it is computed
// from nothing but values that a change event leaves out. One that mixes those with others cannot be known.
func (w *upsertWriter) computeRow(row []value.Value, partial bool) *deadletter.Cause {
	readsStored := false
	for i := range w.columns {
		c := &w.columns[i]
		var someUnchanged, allUnchanged bool
		if partial {
			someUnchanged, allUnchanged = c.Unchanged(row)
		}
		w.values[i] = value.Value{}
		w.kept[i] = warehouse.SetColumn
		var err error
		switch {
		case c.IsKey:
			w.values[i], err = c.computeKeyPart(row)
		case c.Absent(row):
			w.kept[i] = warehouse.AbsentColumn
		case !someUnchanged:
			w.values[i], err = c.compute(row)
		case allUnchanged && !c.IsVersion:
			w.kept[i] = warehouse.UnchangedColumn
		default:
			err = plan.ErrUnchanged
		}
		if err != nil {
			return c.because(err)
		}
		setsNull := w.kept[i] == warehouse.SetColumn && w.values[i].IsNull()
		switch {
		case setsNull && c.NullIsInDoubt(row):
			w.kept[i] = warehouse.DoubtfulNull
		case setsNull && c.NotNull:
			return deadletter.Because(deadletter.Rejected,
				"null value in column %q violates not-null constraint (SQLSTATE 23502)", c.Name)
		}
		readsStored = readsStored || w.kept[i] != warehouse.SetColumn
	}
	w.values[len(w.columns)] = value.Value{}
	if readsStored {
		w.values[len(w.columns)] = value.OfString(value.Borrow(w.kept))
	}
	return nil
}

// appendChange appends the change that has been computed from a row, and returns how many rows that takes.
func (w *upsertWriter) appendChange(c *Chunk, row []value.Value) (rows int) {
	action := w.values[len(w.columns)].Str()
	deletes := action == warehouse.DeleteAction
	c.deletes = c.deletes || deletes
	c.readsStored = c.readsStored || !deletes && action != ""
	if w.computeOldKey(row, deletes) {
		c.Data = w.format(c.Data, w.oldKey)
		c.readsStored = c.readsStored || !deletes
		rows++
	}
	c.Data = w.format(c.Data, w.values)
	return rows + 1
}

// computeOldKey sets oldKey, and reports whether the record shows that its row had another key until now.
// That row then moves, or is deleted along with the new key's.
func (w *upsertWriter) computeOldKey(row []value.Value, deletes bool) bool {
	previous := w.upsert.Previous(w.previous, row)
	if previous == nil {
		return false
	}
	w.previous = previous
	action := warehouse.MoveAction
	if deletes {
		action = warehouse.DeleteAction
	}
	if _, err := w.computeKey(w.oldKey, previous, action); err != nil {
		return false // no row can have been stored under such a key
	}
	return !bytes.Equal(appendKey(nil, w.columns, w.oldKey, false), appendKey(nil, w.columns, w.values, false))
}
