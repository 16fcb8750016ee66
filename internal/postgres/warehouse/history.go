package warehouse

import (
	"bytes"
	"slices"
)

// A history is the evidence that a Writer keeps from earlier transactions.
type history struct {
	witness []byte   // the rows of a record that the table has accepted
	refused *refusal // the last, unless a record has been accepted since

	hasFailed bool // a transaction was too large, or failed at COMMIT
	recovered bool // records have been accepted since then, and none has been blamed for it
}

func (h *history) failed() {
	h.hasFailed = true
	h.recovered = false
}

// caughtUp notes that all records are committed which were queued with the transaction that failed.
func (h *history) caughtUp() {
	h.hasFailed = false
	h.recovered = false
}

// committed notes the transaction of a loader.
func (h *history) committed(l *loader) {
	if c := l.careful; c != nil {
		if c.refused != nil {
			h.refused = c.refused
		}
		if c.accepted != nil {
			h.accept(*c.accepted)
		}
		if c.suspect != nil {
			h.recovered = false
		}
		return
	}
	for _, c := range slices.Backward(l.chunks) {
		if !c.Committed || len(c.Units) == 0 {
			continue
		}
		if last := c.record(len(c.Units) - 1); !l.table.removes(last) {
			h.accept(last)
			return
		}
	}
}

func (h *history) accept(r record) {
	const largestWitness = 64 << 10
	h.refused = nil
	h.recovered = h.hasFailed
	if rows := r.rows(); len(rows) <= largestWitness {
		h.witness = append(h.witness[:0], rows...)
	}
}

func (r record) rows() []byte { return r.chunk.Data[r.start:r.End] }

// removes reports whether a record ends with a delete. That it passes says nothing of rows that are written.
func (t *Table) removes(r record) bool {
	if t.upsert == nil || !r.chunk.Deletes && !r.chunk.ReadsStored {
		return false
	}
	endsWith := func(action string) bool {
		if t.binary {
			return bytes.HasSuffix(r.rows(), []byte("\x00\x00\x00\x01"+action))
		}
		return bytes.HasSuffix(r.rows(), []byte("\t"+action+"\n"))
	}
	return endsWith(DeleteAction) || endsWith(DoubtfulDeleteAction)
}
