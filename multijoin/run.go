package multijoin

import (
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A run is tuples that have left memory together, or several such runs compacted. Its file has a section for each end.
type run struct {
	group     *group
	departure stamp  // the latest among its tuples, which differ only if it is compacted
	earliest  stamp  // the first departure among its tuples
	compacted bool   // each body follows its tuple's departure, as a varint
	arrivals  stamp  // the latest among its tuples
	spans     []span // by input
	tuples    []int  // by input

	// Of a left join: which tuples of the first section are still unmatched, and a time before which none is.
	unmatched      bitset
	firstUnmatched Time
	// matchedLate has the arrival stamps of tuples that a merge took from memory, and matched after this flush.
	matchedLate map[stamp]bool

	// The writer sets these and unmatched, and then closes written.
	file    *spill.Run
	err     error
	written chan struct{}
	counted bool // the owner has seen that it is written, and has added it to the Join's figures
}

func newRun(g *group, departure stamp) *run {
	inputs := len(g.op.inputs)
	return &run{
		group:          g,
		departure:      departure,
		earliest:       departure,
		spans:          slices.Repeat([]span{noSpan}, inputs),
		tuples:         make([]int, inputs),
		firstUnmatched: never,
		written:        make(chan struct{}),
	}
}

// note adds a tuple that will be written to the run's totals.
func (r *run) note(input int, time Time, arrival stamp, unmatched bool) {
	r.noteMany(input, 1, time, time, arrival)
	if unmatched {
		r.firstUnmatched = min(r.firstUnmatched, time)
	}
}

func (r *run) noteMany(input, tuples int, earliest, latest Time, lastArrival stamp) {
	in := r.group.op.inputs[input]
	r.arrivals = max(r.arrivals, lastArrival)
	r.spans[input] = r.spans[input].join(in.span(earliest)).join(in.span(latest))
	r.tuples[input] += tuples
}

// unpack returns a tuple of the file as it was in memory, and when it left.
func (r *run) unpack(stored *spill.Tuple) (t spill.Tuple, departure stamp) {
	t = *stored
	departure = r.departure
	if r.compacted {
		departure, t.Body = cutUvarint(t.Body)
	}
	return t, departure
}

func (r *run) isUnmatched(c *spill.Cursor) bool {
	return r.unmatched.has(c.Ordinal) && !r.matchedLate[c.Tuple.Stamp]
}

func (r *run) expired() bool {
	for input, s := range r.spans {
		if s.hi >= r.group.limit(input) {
			return false
		}
	}
	return r.firstUnmatched == never
}

func (r *run) memoryBytes() int64 { return int64(r.file.MemoryBytes() + 8*len(r.unmatched) + 300) }

func (g *group) addRun(at int, r *run) {
	g.runs = slices.Insert(g.runs, at, r)
	g.sumRuns()
}

// sumRuns recomputes the group's totals over its runs, which spare arrivals and Advance a visit to each run.
func (g *group) sumRuns() {
	g.diskTuples = [2]float64{}
	for input := range g.onDisk {
		g.onDisk[input] = noSpan
		g.firstEnd[input] = never
		for _, r := range g.runs {
			g.onDisk[input] = g.onDisk[input].join(r.spans[input])
			g.firstEnd[input] = min(g.firstEnd[input], r.spans[input].hi)
			g.diskTuples[min(input, 1)] += float64(r.tuples[input])
		}
	}
}

func (g *group) dropExpiredRuns() {
	for input, end := range g.firstEnd {
		if end >= g.limit(input) {
			return
		}
	}
	g.dropRuns((*run).expired)
}

// dropRuns deletes those that are unwanted and have been written.
func (g *group) dropRuns(unwanted func(*run) bool) {
	j := g.op.join
	before := len(g.runs)
	g.runs = slices.DeleteFunc(g.runs, func(r *run) bool {
		if !r.counted || !unwanted(r) {
			return false
		}
		j.diskBytes -= r.file.Size
		j.overhead -= r.memoryBytes()
		_ = r.file.Remove() // it is not needed, so it does not matter if it is gone; Close removes what is left
		return true
	})
	if len(g.runs) < before {
		g.sumRuns()
	}
}

type bitset []uint64

func (b bitset) has(i int64) bool { return int(i/64) < len(b) && b[i/64]>>(i%64)&1 == 1 }

func (b *bitset) set(i int64) {
	for int(i/64) >= len(*b) {
		*b = append(*b, 0)
	}
	(*b)[i/64] |= 1 << (i % 64)
}

func (b bitset) unset(i int64) {
	if int(i/64) < len(b) {
		b[i/64] &^= 1 << (i % 64)
	}
}
