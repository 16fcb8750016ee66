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
	branch     plan.Branch
	format     RowFormat
	row        *plan.Row
	filters    filters
	deleteWhen *plan.Condition
	columns    []column

	// Of the present change. A row of values has one for each column, and then its action.
	values   []value.Value
	kept     []byte        // the action of a partial update, by column
	previous []value.Value // see plan.Upsert.Previous
	oldKey   []value.Value

	// Of the present record.
	seen    keysOfRecord
	leftOut []int // rows
}

func newUpsertWriter(output *plan.Output, format RowFormat) *upsertWriter {
	columns := compileColumns(output)
	return &upsertWriter{
		upsert:     output.Upsert,
		format:     format,
		row:        output.Scope.NewRow(),
		branch:     output.Branch,
		filters:    newFilters(output),
		deleteWhen: plan.NewCondition(output.Upsert.DeleteWhen),
		columns:    columns,
		values:     make([]value.Value, len(columns)+1),
		kept:       make([]byte, len(columns)),
		oldKey:     make([]value.Value, len(columns)+1),
		seen:       keysOfRecord{columns: columns},
	}
}

func (w *upsertWriter) write(p *Part, b *flow.Batch, from, to, mostBytes int) (rows int, _ *deadletter.Cause) {
	action := b.Action(b.RecordOf[from])
	several := to-from > 1
	w.seen.reset()
	w.leftOut = w.leftOut[:0]
	for i := from; i < to; i++ {
		tag := b.Tag(i)
		if tag.Branch() != w.branch {
			continue
		}
		row := w.row.Unpack(b.Row(i))
		changes, cause := w.compute(row, action, tag)
		if cause != nil {
			return 0, cause
		}
		if !changes {
			w.leftOut = append(w.leftOut, i)
			if !tag.IsLeftOut() { // or the stage that dropped it has counted it
				p.filtered++
			}
			continue
		}
		start := len(p.Data)
		added := w.appendChange(p, row)
		if several {
			repeat, cause := w.seen.add(w.values, p.Data[start:])
			if cause != nil {
				return 0, cause
			}
			if repeat {
				p.Data = p.Data[:start]
				continue
			}
		}
		if len(p.Data) > mostBytes && rows > 0 {
			return 0, tooManyBytes
		}
		rows += added
	}
	if !w.upsert.DeleteFiltered {
		return rows, nil
	}
	removals, cause := w.removeLeftOut(p, b, several)
	return rows + removals, cause
}

// removeLeftOut removes the stored row of each row that is dropped, unless another of the record's rows has its key.
// One that has no key, such as an event of another kind, can have no stored row.
func (w *upsertWriter) removeLeftOut(p *Part, b *flow.Batch, several bool) (rows int, _ *deadletter.Cause) {
	for _, i := range w.leftOut {
		row := w.row.Unpack(b.Row(i))
		failed, err := w.computeKey(w.values, row, warehouse.DeleteAction)
		if errors.Is(err, plan.ErrUnchanged) {
			return 0, failed.because(err)
		}
		if err != nil || several && !w.seen.addIfNew(w.values) {
			continue
		}
		rows += w.appendChange(p, row)
	}
	return rows, nil
}

// compute sets the values of a row's change, unless the row is left out. A delete is not filtered.
func (w *upsertWriter) compute(
	row []value.Value,
	action flow.Action,
	tag flow.Tag,
) (changes bool, _ *deadletter.Cause) {
	leftOut := tag.IsLeftOut()
	partial := action == flow.Partial
	deletes := action == flow.Delete
	decidable := !leftOut || w.upsert.EarlyDelete
	if !deletes && w.deleteWhen != nil && decidable {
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
		failed, err := w.computeKey(w.values, row, removal)
		if tag&flow.NoElement != 0 && errors.Is(err, errNullKey) {
			return false, nil
		}
		if err != nil {
			return false, failed.because(err)
		}
		return true, nil
	}
	if leftOut {
		return false, nil
	}
	if keep, cause := w.filters.pass(row, partial); !keep {
		return false, cause
	}
	return true, w.computeRow(row, partial)
}

var errNullKey = errors.New("it is null, and part of upsert_key")

func (c *column) computeKeyPart(row []value.Value) (value.Value, error) {
	if err := c.Missing(row); err != nil {
		return value.Value{}, err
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
		var missing error
		if partial {
			missing = c.Missing(row)
		}
		w.values[i] = value.Value{}
		w.kept[i] = warehouse.SetColumn
		var err error
		switch {
		case c.IsKey:
			w.values[i], err = c.computeKeyPart(row)
		case c.Absent(row):
			w.kept[i] = warehouse.AbsentColumn
		case missing == nil:
			w.values[i], err = c.compute(row)
		case c.AllUnchanged(row) && !c.IsVersion:
			w.kept[i] = warehouse.UnchangedColumn
		default:
			err = missing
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
func (w *upsertWriter) appendChange(p *Part, row []value.Value) (rows int) {
	action := w.values[len(w.columns)].Str()
	deletes := action == warehouse.DeleteAction
	p.deletes = p.deletes || deletes
	p.readsStored = p.readsStored || !deletes && action != ""
	if w.computeOldKey(row, deletes) {
		p.Data = w.format(p.Data, w.oldKey)
		p.readsStored = p.readsStored || !deletes
		rows++
	}
	p.Data = w.format(p.Data, w.values)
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
	return !bytes.Equal(keyBytes(w.columns, w.oldKey, false), keyBytes(w.columns, w.values, false))
}
