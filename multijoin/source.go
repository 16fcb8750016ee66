package multijoin

import (
	"iter"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A source reads sorted tuples, from memory or from a run, and holds the current one.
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
			} else {
				s.run = runs[i]
				if !j.await(s.run) {
					break
				}
				s.cursor.Files = &j.files
				s.cursor.Open(s.run.file, e.index)
			}
			if s.next() {
				heads = heapPush(heads, head{s.Key, s}, less)
			}
		}
		for len(heads) > 0 && m.keepGoing() && yield(heads[0].source) {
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
			j.sources[i] = source{cursor: j.sources[i].cursor} // keeps only the cursor's buffers
		}
	}
}

// fanIn is how many runs are read side by side. A cursor takes 10 to 16 KiB, so with little memory the cursors can
// take twice the merge's share. That is worth it: each further pass over the outer runs reads all inner ones.
// But a cursor also holds its tuple, so with very large tuples there are as few as two.
func (j *Join) fanIn() int {
	cursorBytes := int64(max(12<<10, 2*j.largestBody))
	withinShare := j.mergeBytes() / cursorBytes
	beyondShare := min(8, (4<<20)/cursorBytes)
	return int(min(max(withinShare, beyondShare, 2), 128))
}
