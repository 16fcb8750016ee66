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
	Parts []Part // by output

	// Letter makes the dead letter of a record whose rows are refused.
	Letter func(record int, cause *deadletter.Cause) deadletter.Letter
	// Excluded are the records that a destination outside the warehouse refuses. They become dead letters.
	Excluded map[int32]*deadletter.Cause

	// Only an upsert needs these.
	Place    func(record int) store.Place
	Replayed bool // the records have been set aside before, so later changes to their keys may be stored

	// Refused is set by Commit: the indexes in Units of the records that it has made dead letters.
	Refused []int
}

// A Part is a chunk's rows for one output.
type Part struct {
	Data  []byte // as AppendRow writes them
	Units []Unit // all parts have one for each record that has rows for any output

	Deletes     bool // some row has DeleteAction
	ReadsStored bool // some row has another action, and so depends on the stored row

	// Commit sets these.
	SupersededRows int // of replayed records: left out, since later changes have taken their place
	ConflictRows   int // skipped for their unique keys; only the sum over a transaction's chunks is exact
}

// A Unit is the rows of one record for one output. All of a record's are loaded or refused together.
type Unit struct {
	Record int32
	Rows   int32
	End    int // in Data
}

// units returns how many each part has.
func (c *Chunk) units() int { return len(c.Parts[0].Units) }

// A record is the nth unit of each part of a chunk.
type record struct {
	chunk *Chunk
	n     int
}

func (r record) number() int32 { return r.chunk.Parts[0].Units[r.n].Record }

// count returns how many rows the record has for an output.
func (r record) count(o *output) int { return int(r.chunk.Parts[o.index].Units[r.n].Rows) }

// span returns where those are in the part's Data.
func (r record) span(o *output) (start, end int) {
	units := r.chunk.Parts[o.index].Units
	if r.n > 0 {
		start = units[r.n-1].End
	}
	return start, units[r.n].End
}

func (r record) rows(o *output) []byte {
	start, end := r.span(o)
	return r.chunk.Parts[o.index].Data[start:end]
}

func (r record) place() store.Place {
	place := r.chunk.Place(int(r.number()))
	if place.Millis < 0 { // a join keeps no timestamps, and the oldest producers write none
		place.Millis = time.Now().UnixMilli()
	}
	return place
}

// A leftOut is a record that is refused, or some rows of one output that are skipped.
type leftOut struct {
	record
	cause *deadletter.Cause // nil unless the record is refused

	output                *output
	superseded, conflicts int
}

func (l leftOut) note() {
	c := l.chunk
	if l.cause != nil {
		c.Refused = append(c.Refused, l.n)
		c.Rejected = append(c.Rejected, c.Letter(int(l.number()), l.cause))
		return
	}
	part := &c.Parts[l.output.index]
	part.SupersededRows += l.superseded
	part.ConflictRows += l.conflicts
}

// startTry forgets what an earlier try has left out, and notes the records that are excluded.
func (c *Chunk) startTry() {
	c.Refused = nil
	for i := range c.Parts {
		c.Parts[i].SupersededRows = 0
		c.Parts[i].ConflictRows = 0
	}
	if len(c.Excluded) == 0 {
		return
	}
	for n, unit := range c.Parts[0].Units {
		if cause := c.Excluded[unit.Record]; cause != nil {
			leftOut{record: record{c, n}, cause: cause}.note()
		}
	}
}

// isLoadable reports whether a record has rows for a table, and is not excluded.
func (r record) isLoadable() bool {
	if len(r.chunk.Excluded) > 0 && r.chunk.Excluded[r.number()] != nil {
		return false
	}
	for i := range r.chunk.Parts {
		if r.chunk.Parts[i].Units[r.n].Rows > 0 {
			return true
		}
	}
	return false
}

// Size is what a chunk of so many records with rows counts for in the size of a transaction.
func Size(records int) int { return max(1, records) }

func sizeOf(chunks []*Chunk) (size int) {
	for _, c := range chunks {
		size += Size(c.units())
	}
	return size
}

// records returns those of some chunks, in the order in which they are to be loaded.
func (all outputs) records(chunks []*Chunk) []record {
	records := make([]record, 0, sizeOf(chunks))
	for _, c := range chunks {
		for n := range c.units() {
			if r := (record{c, n}); r.isLoadable() {
				records = append(records, r)
			}
		}
	}
	for rest := records; all.upserts() && len(rest) > 0; {
		segment := firstSegment(rest)
		rest = rest[len(segment):]
		// A join's results come in the order in which they were found, and dead letters in that in which they failed.
		c := segment[0].chunk
		joined := c.Join != nil && c.Join.Width > 1
		if joined || c.Replayed {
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
		all[i] = placed{r, r.chunk.Place(int(r.number()))}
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

// copyData returns the rows of some records for an output, in as few pieces as their order allows.
func copyData(o *output, records []record) (data [][]byte) {
	for from := 0; from < len(records); {
		chunk := records[from].chunk
		start, end := records[from].span(o)
		for from++; from < len(records) && records[from].chunk == chunk; from++ {
			nextStart, nextEnd := records[from].span(o)
			if nextStart != end {
				break
			}
			end = nextEnd
		}
		data = append(data, chunk.Parts[o.index].Data[start:end])
	}
	return data
}
