package warehouse

import (
	"bytes"
	"slices"
)

// A history is the evidence that a Writer keeps of one output from earlier transactions.
type history struct {
	witness []byte   // the rows of a record that the table has accepted
	refused *refusal // the last, unless a record has been accepted since

	hasFailed bool // a transaction was too large, or failed at COMMIT
	recovered bool // records have been accepted since then, and none has been blamed for it
}

// histories are by output: that one table takes rows says nothing of another.
type histories []history

func (all histories) failed() {
	for i := range all {
		all[i].hasFailed = true
		all[i].recovered = false
	}
}

// caughtUp notes that all records are committed which were queued with the transaction that failed.
func (all histories) caughtUp() {
	for i := range all {
		all[i].hasFailed = false
		all[i].recovered = false
	}
}

// committed notes the transaction of a loader.
func (all histories) committed(l *loader) {
	for _, o := range l.outputs {
		if l.careful != nil {
			all[o.index].committedCarefully(o, l.careful)
		} else {
			all[o.index].committedAtOnce(o, l.chunks)
		}
	}
}

func (h *history) committedCarefully(o *output, c *careful) {
	if refused := c.refused[o]; refused != nil {
		h.refused = refused
	}
	if r, accepted := c.accepted[o]; accepted {
		h.accept(r.rows(o))
	}
	if c.suspect != nil {
		h.recovered = false
	}
}

func (h *history) committedAtOnce(o *output, chunks []*Chunk) {
	for _, c := range slices.Backward(chunks) {
		if !c.Committed {
			continue
		}
		if last, found := o.lastRecord(c); found && o.writes(last) {
			h.accept(last.rows(o))
			return
		}
	}
}

func (h *history) accept(rows []byte) {
	const largestWitness = 64 << 10
	h.refused = nil
	h.recovered = h.hasFailed
	if len(rows) <= largestWitness {
		h.witness = append(h.witness[:0], rows...)
	}
}

// lastRecord returns the last of a chunk that has rows to load for the output.
func (o *output) lastRecord(c *Chunk) (_ record, found bool) {
	if len(c.Parts[o.index].Data) == 0 {
		return record{}, false
	}
	for n := c.units() - 1; n >= 0; n-- {
		if r := (record{c, n}); r.count(o) > 0 && r.isLoadable() {
			return r, true
		}
	}
	return record{}, false
}

// writes reports whether a record has rows for the output, and does not end with a delete. That a delete passes says
// nothing of rows that are written.
func (o *output) writes(r record) bool {
	part := &r.chunk.Parts[o.index]
	if r.count(o) == 0 {
		return false
	}
	if o.upsert == nil || !part.Deletes && !part.ReadsStored {
		return true
	}
	endsWith := func(action string) bool {
		if o.binary {
			return bytes.HasSuffix(r.rows(o), []byte("\x00\x00\x00\x01"+action))
		}
		return bytes.HasSuffix(r.rows(o), []byte("\t"+action+"\n"))
	}
	return !endsWith(DeleteAction) && !endsWith(DoubtfulDeleteAction)
}
