package multijoin

import (
	"encoding/binary"
	"math"
	"slices"
)

// A merge seeks in every run, so their number is kept down: beyond maxRuns, the smallest few neighbours become one.
// Neighbours are of like age, so that the new run can still expire whole.
const maxRuns, compactRuns = 24, 8

func (m *merge) compact() {
	limit := m.op.join.maxRuns * max(1, 8/len(m.op.groups)) // an operator with few groups may have more in each
	m.compactWhile(func(runs int, _ []*run) bool { return runs > limit })
}

// compactAhead compacts before the join, as far as that saves work. Every chunk of outer tuples opens
// every run, so a long round of arrivals would otherwise cost the square of its length.
func (m *merge) compactAhead() {
	const partialBytes = 140            // of a usual outer tuple in a chunk
	const visitWork, tupleWork = 400, 8 // to open a run and read a block, and to rewrite a tuple
	chunks := m.outer * partialBytes / float64(max(1, m.chunkBytes()))
	m.compactWhile(func(_ int, victims []*run) bool {
		work := visitWork * len(victims)
		for _, r := range victims {
			for _, e := range m.op.ends {
				work += tupleWork * r.tuples[e.input]
			}
		}
		saved := chunks * visitWork * float64(len(victims)-1)
		return saved > float64(2*work)
	})
}

// compactWhile makes one run of the smallest neighbours, for as long as worth agrees. It tells worth how many runs
// there are to choose from. Runs that have departed since this merge began are not among them.
func (m *merge) compactWhile(worth func(runs int, victims []*run) bool) {
	j := m.op.join
	j.files.Close()
	m.dropExpiredRuns()
	for m.keepGoing() {
		old := 0
		for old < len(m.runs) && m.runs[old].departure <= m.horizon && j.await(m.runs[old]) {
			old++
		}
		n := min(compactRuns, j.fanIn(), old)
		at := smallestNeighbours(m.runs[:old], n)
		victims := slices.Clone(m.runs[at : at+n])
		if n < 2 || !worth(old, victims) {
			return
		}
		merged := m.rewrite(victims)
		if j.err != nil || m.stopped {
			return
		}
		j.files.Close()
		m.addRun(at, merged)
		m.dropRuns(func(r *run) bool { return slices.Contains(victims, r) })
	}
}

// smallestNeighbours returns the index of the first of the n runs in a row that have the fewest bytes.
func smallestNeighbours(runs []*run, n int) (first int) {
	least := int64(math.MaxInt64)
	for at := 0; at+n <= len(runs); at++ {
		var size int64
		for _, r := range runs[at : at+n] {
			size += r.file.Size
		}
		if size < least {
			first = at
			least = size
		}
	}
	return first
}

// rewrite makes one run of several, without the tuples that have expired.
func (m *merge) rewrite(runs []*run) *run {
	j := m.op.join
	merged := newRun(m.group, runs[len(runs)-1].departure)
	merged.earliest = runs[0].earliest
	merged.compacted = true
	var body []byte
	limits := make([]Time, len(m.op.inputs))
	for input := range limits {
		limits[input] = m.limit(input)
	}
	j.compactor.Start(j.dir)
	for _, e := range m.op.ends {
		j.compactor.Section(e.banded)
		in := m.op.inputs[e.input]
		var ordinal int64
		for s := range m.inOrder(e, tupleList(nil), runs) {
			unmatched := e.index == 0 && s.run.isUnmatched(&s.cursor)
			expired := in.span(s.time()).hi < limits[e.input]
			if expired && !unmatched {
				continue
			}
			body = append(binary.AppendUvarint(body[:0], s.departure), s.Body...)
			s.Body = borrow(body)
			j.compactor.Add(&s.Tuple)
			m.work += 3
			if e == in.ends[0] { // a tuple is in a section for each end of its input, and counts once
				merged.note(e.input, s.time(), s.Stamp, unmatched)
			}
			if unmatched {
				merged.unmatched.set(ordinal)
			}
			ordinal++
		}
	}
	merged.file, merged.err = j.compactor.Finish()
	j.count(merged)
	return merged
}
