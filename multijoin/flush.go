package multijoin

import (
	"cmp"
	"slices"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A flush is a run on its way to disk. The writer owns it from when it is sent until the run is written.
type flush struct {
	run    *run
	tuples []tuples // by end; their marks no longer change
	bytes  int64    // that it keeps in memory
}

// stateBytes is the memory that tuples may take. The rest is for a merge.
func (j *Join) stateBytes() int64 { return j.settings.Memory - j.mergeBytes() }

func (j *Join) mergeBytes() int64 { return j.settings.Memory / mergeShare }

// mergeShare gives a merge an eighth of the memory.
const mergeShare = 8

// makeRoom starts a flush once state has reached FlushAt, and waits for the writer only at the limit.
func (j *Join) makeRoom() {
	if j.resident+j.overhead+j.leaving < j.flushAtBytes {
		return
	}
	j.collect(false)
	// The runs' own overhead must not squeeze the tuples out, or each would become a run.
	used := func() int64 { return j.resident + min(j.overhead, j.flushAtBytes/2) }
	for used() >= j.flushAtBytes && j.err == nil {
		bytes := int64(j.settings.FlushSize * float64(j.stateBytes()))
		if !j.flush(max(1, bytes)) {
			break
		}
	}
	for len(j.flushes) > 0 && used()+j.leaving >= j.stateBytes() && j.err == nil {
		j.collect(true)
	}
}

// flush is step 4 of AdaptiveGlobalFlush: the groups with the lowest scores go to disk until so many bytes have.
func (j *Join) flush(bytes int64) (flushed bool) {
	j.tick()
	type candidate struct {
		group *group
		small bool // flushing it would make a file and free next to nothing
		score float64
	}
	var candidates []candidate
	for _, op := range j.operators {
		total := op.inputTotal()
		for _, g := range op.groups {
			if g.bytes > 0 && !g.probing {
				small := int64(g.bytes) < min(bytes, j.resident/int64(2*j.groups))
				candidates = append(candidates, candidate{g, small, j.score(g.view(total, float64(bytes)))})
			}
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int {
		if a.small != b.small {
			return cmp.Compare(b.group.bytes, a.group.bytes)
		}
		return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(b.group.bytes, a.group.bytes))
	})
	for _, c := range candidates {
		bytes -= c.group.flush(int(bytes))
		if bytes <= 0 {
			break
		}
	}
	return len(candidates) > 0
}

// flush sends the group's tuples to the writer, or for a band so many bytes of them. It returns the bytes that
// they took.
func (g *group) flush(bytes int) int64 {
	op := g.op
	j := op.join
	before := g.bytes
	g.stats.flushed(g)
	op.clock++
	f := &flush{run: newRun(g, op.clock)}
	f.tuples = g.store.evict(bytes, f.run)
	for _, tuples := range f.tuples {
		f.bytes += int64(tuples.count()) * sortBytes
	}
	g.pruneOpen()
	if g.merge != nil {
		f.run.matchedLate = g.merge.matchedLate
		g.merge.flushed += before
	}
	g.addRun(len(g.runs), f.run)
	g.recount()
	freed := int64(before - g.bytes)
	f.bytes += freed
	j.flushes = append(j.flushes, f)
	j.leaving += f.bytes
	j.toWriter <- f
	return freed
}

// pruneOpen rebuilds the heap of open tuples without those that have been matched or flushed.
func (g *group) pruneOpen() {
	open := g.open
	g.open = nil
	for _, t := range open {
		if t.mark.unmatched && !t.mark.flushed {
			g.open = heapPush(g.open, t, earlier)
		}
	}
}

// write is the writer's goroutine.
func write(dir *spill.Dir, flushes <-chan *flush) {
	var w spill.Writer
	var s sorter
	var t tuple
	for f := range flushes {
		w.Start(dir)
		for i, tuples := range f.tuples {
			w.Section(f.run.group.op.banded)
			next := tuples.inKeyOrder(&s)
			for ordinal := int64(0); next(&t); ordinal++ {
				w.Add(&t.Tuple)
				if i == 0 && t.mark.unmatched {
					f.run.unmatched.set(ordinal)
				}
			}
		}
		// Nothing here may keep the tuples alive once the Join has stopped counting them.
		f.tuples = nil
		t = tuple{}
		f.run.file, f.run.err = w.Finish()
		close(f.run.written)
	}
}

// collect takes note of the runs that have been written. With wait, it first waits for the oldest flush.
func (j *Join) collect(wait bool) {
	if wait && len(j.flushes) > 0 {
		<-j.flushes[0].run.written
	}
	for len(j.flushes) > 0 {
		f := j.flushes[0]
		select {
		case <-f.run.written:
		default:
			return
		}
		j.flushes[0] = nil
		j.flushes = j.flushes[1:]
		j.leaving -= f.bytes
		j.count(f.run)
	}
}

// count adds a run that has been written to the Join's figures, or fails the Join if writing it has failed.
func (j *Join) count(r *run) {
	if r.err != nil {
		j.fail(r.err)
		return
	}
	r.counted = true
	j.diskBytes += r.file.Size
	j.spilled += r.file.Size
	j.overhead += r.memoryBytes()
}

// await waits until a run has been written, and reports whether it can be read.
func (j *Join) await(r *run) bool {
	for !r.counted && j.err == nil {
		j.collect(true)
	}
	return j.err == nil
}
