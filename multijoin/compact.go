package multijoin

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// buffers are what merges reuse.
type buffers struct {
	chunks    []chunk // by step of a route
	sources   []source
	sorter    sorter
	files     spill.Files
	compactor spill.Writer
}

// fanIn is how many runs are read side by side. A cursor takes 10 to 16 KiB, so with little memory they can overdraw
// the merge's share by as much again. That is worth it: each further pass over the outer runs reads all inner ones.
// But a cursor also holds its tuple, so with very large ones there are as few as two.
func (j *Join) fanIn() int {
	cursor := int64(max(12<<10, 2*j.largest))
	return int(min(max(j.mergeBytes()/cursor, min(8, (4<<20)/cursor), 2), 128))
}

func (j *Join) chunksFor(op *operator) []chunk {
	steps := len(op.inputs) - 1
	j.chunks = append(j.chunks, make([]chunk, max(0, steps-len(j.chunks)))...)
	for i := range steps {
		j.chunks[i].bodies = make([]string, len(op.inputs))
		j.chunks[i].inner.Files = &j.files
	}
	return j.chunks[:steps]
}

// A source is sorted tuples in memory or in a run, at one of them.
type source struct {
	tuple
	departure stamp // of one from a run
	memory    func(*tuple) bool
	run       *run
	cursor    spill.Cursor
}

func (s *source) next() bool {
	if s.run == nil {
		return s.memory(&s.tuple)
	}
	if !s.cursor.Next() {
		return false
	}
	s.Tuple, s.departure = s.run.unpack(&s.cursor.Tuple)
	return true
}

// inOrder yields an end's tuples from memory and from runs, in key order.
func (m *merge) inOrder(e *end, memory tuples, runs []*run) iter.Seq[*source] {
	type head struct {
		key    key
		source *source
	}
	less := func(a, b *head) bool { return a.key.Less(b.key) }
	return func(yield func(*source) bool) {
		j := m.op.join
		j.sources = append(j.sources, make([]source, max(0, len(runs)+1-len(j.sources)))...)
		var heads []head
		for i := range len(runs) + 1 {
			s := &j.sources[i]
			if i == len(runs) {
				s.memory = memory.inKeyOrder(&j.sorter)
			} else if s.run = runs[i]; j.await(s.run) {
				s.cursor.Files = &j.files
				s.cursor.Open(s.run.file, e.index)
			} else {
				break
			}
			if s.next() {
				heads = heapPush(heads, head{s.Key, s}, less)
			}
		}
		for len(heads) > 0 && m.going() && yield(heads[0].source) {
			m.work += 3
			if s := heads[0].source; s.next() {
				heads[0].key = s.Key
				heapFix(heads, less)
			} else {
				heads = heapPop(heads, less)
			}
		}
		for i := range j.sources {
			j.fail(j.sources[i].cursor.Close())
			j.sources[i] = source{cursor: j.sources[i].cursor}
		}
	}
}

// A merge seeks in every run, so their number is kept down: beyond mostRuns, the smallest few neighbours become one.
// Neighbours are of like age, so that the new run can still expire whole.
const mostRuns, compactRuns = 24, 8

func (m *merge) compact() {
	m.compactWhile(func(runs int, _ []*run) bool { return runs > m.op.join.mostRuns*max(1, 8/len(m.op.groups)) })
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
		return chunks*visitWork*float64(len(victims)-1) > float64(2*work)
	})
}

// compactWhile asks about the smallest neighbours among so many runs. Those that departed in this merge are left alone.
func (m *merge) compactWhile(worth func(runs int, victims []*run) bool) {
	j := m.op.join
	j.files.Close()
	m.dropExpiredRuns()
	for m.going() {
		old := 0
		for old < len(m.runs) && m.runs[old].departure <= m.horizon && j.await(m.runs[old]) {
			old++
		}
		n := min(compactRuns, j.fanIn(), old)
		best := 0
		least := int64(-1)
		for at := 0; at+n <= old; at++ {
			var size int64
			for _, r := range m.runs[at : at+n] {
				size += r.file.Size
			}
			if least < 0 || size < least {
				best = at
				least = size
			}
		}
		victims := slices.Clone(m.runs[best : best+n])
		if n < 2 || !worth(old, victims) {
			return
		}
		if merged := m.rewrite(victims); j.err == nil && !m.stopped {
			j.files.Close()
			m.addRun(best, merged)
			m.dropRuns(func(r *run) bool { return slices.Contains(victims, r) })
		}
	}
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
		var ordinal int64
		for s := range m.inOrder(e, tupleList(nil), runs) {
			unmatched := e.index == 0 && s.run.isUnmatched(&s.cursor)
			if !unmatched && m.op.inputs[e.input].span(Time(s.Time)).hi < limits[e.input] {
				continue
			}
			body = append(binary.AppendUvarint(body[:0], s.departure), s.Body...)
			s.Body = borrow(body)
			j.compactor.Add(&s.Tuple)
			m.work += 3
			if e == m.op.inputs[e.input].ends[0] {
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
