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

// record returns the chunk's nth record that has rows.
func (c *Chunk) record(n int) record {
	r := record{Unit: c.Units[n], chunk: c}
	if n > 0 {
		r.start = c.Units[n-1].End
	}
	return r
}

// Size is what a chunk of so many records with rows counts for in the size of a transaction.
func Size(records int) int { return max(1, records) }

func sizeOf(chunks []*Chunk) (size int) {
	for _, c := range chunks {
		size += Size(len(c.Units))
	}
	return size
}

// records returns those of some chunks, in the order in which they are to be loaded.
func (t *Table) records(chunks []*Chunk) []record {
	records := make([]record, 0, sizeOf(chunks))
	for _, c := range chunks {
		for n := range c.Units {
			records = append(records, c.record(n))
		}
	}
	for rest := records; t.upsert != nil && len(rest) > 0; {
		segment := firstSegment(rest)
		rest = rest[len(segment):]
		// A join's results come in the order in which they were found, and dead letters in that in which they failed.
		c := segment[0].chunk
		if c.Join != nil || c.Replayed {
			sortByPlace(segment)
		}
	}
	return records
}

// firstSegment returns the first records of an upsert that are staged together. They are either all replayed or none,
// so that a replay sees the changes before it in the same transaction.
func firstSegment(records []record) []record {
	for i := range records {
		if records[i].chunk.Replayed != records[0].chunk.Replayed {
			return records[:i]
		}
	}
	return records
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
