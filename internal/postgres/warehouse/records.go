package warehouse

import (
	"cmp"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A Chunk is a store.Chunk with its rows.
type Chunk struct {
	*store.Chunk
	Data  []byte // rows, as AppendRow writes them
	Units []Unit

	// Letter makes the dead letter of a record whose rows are refused.
	Letter func(record int, cause *deadletter.Cause) deadletter.Letter

	// Only an upsert needs these.
	Place       func(record int) store.Place
	Deletes     bool // some row has DeleteAction
	ReadsStored bool // some row has another action, and so depends on the stored row
	Replayed    bool // the records have been set aside before, so later changes to their keys may be stored

	// Commit sets these.
	RejectedRows   int
	SupersededRows int // of replayed records: left out, since later changes have taken their place
}

// A Unit is the rows of one record, which are loaded or refused together.
type Unit struct {
	Record int32
	Rows   int32
	End    int // in Data
}

// A record is a Unit with its chunk.
type record struct {
	Unit
	chunk *Chunk
	start int // in the chunk's Data
}

func (r record) place() store.Place {
	place := r.chunk.Place(int(r.Record))
	if place.Millis < 0 { // a join keeps no timestamps, and the oldest producers write none
		place.Millis = time.Now().UnixMilli()
	}
	return place
}

// A leftOut is a record of which some rows were not loaded.
type leftOut struct {
	record
	rows  int
	cause *deadletter.Cause // nil if they were superseded
}

func (l leftOut) note() {
	c := l.chunk
	if l.cause == nil {
		c.SupersededRows += l.rows
		return
	}
	c.RejectedRows += l.rows
	c.Rejected = append(c.Rejected, c.Letter(int(l.Record), l.cause))
}

// segments returns the records of some chunks in the order in which they are to be loaded. A segment has either only
// replayed records or none, so that a replay sees the changes before it in the same transaction.
func (t *Table) segments(chunks []*Chunk) (segments [][]record) {
	var last *Chunk
	for _, c := range chunks {
		if len(c.Units) == 0 {
			continue
		}
		if last == nil || t.upsert != nil && c.Replayed != last.Replayed {
			segments = append(segments, nil)
		}
		last = c
		segment := &segments[len(segments)-1]
		*segment = slices.Grow(*segment, len(c.Units))
		start := 0
		for _, unit := range c.Units {
			*segment = append(*segment, record{Unit: unit, chunk: c, start: start})
			start = unit.End
		}
	}
	for _, segment := range segments {
		// A join's results come in the order in which they were found, and dead letters in that in which they failed.
		c := segment[0].chunk
		if t.upsert != nil && (c.Join != nil || c.Replayed) {
			sortByPlace(segment)
		}
	}
	return segments
}

// sortByPlace puts the records of each partition in its order, and merges the partitions by their timestamps.
func sortByPlace(records []record) {
	type placed struct {
		record
		store.Place
	}
	all := make([]placed, len(records))
	for i, r := range records {
		all[i] = placed{r, r.chunk.Place(int(r.Record))}
	}
	slices.SortStableFunc(all, func(a, b placed) int {
		return cmp.Or(cmp.Compare(a.Offset, b.Offset), cmp.Compare(a.JoinedOffsets, b.JoinedOffsets))
	})
	latest := map[int32]int64{} // a partition's timestamps may go back, which must not reorder it
	for i := range all {
		r := &all[i]
		r.Millis = max(r.Millis, latest[r.Partition])
		latest[r.Partition] = r.Millis
	}
	slices.SortStableFunc(all, func(a, b placed) int { return cmp.Compare(a.Millis, b.Millis) })
	for i := range all {
		records[i] = all[i].record
	}
}

// copyData returns the rows of some records, in as few pieces as their order allows.
func copyData(records []record) (data [][]byte) {
	for from := 0; from < len(records); {
		first := records[from]
		end := first.End
		for from++; from < len(records) && records[from].chunk == first.chunk && records[from].start == end; from++ {
			end = records[from].End
		}
		data = append(data, first.chunk.Data[first.start:end])
	}
	return data
}
