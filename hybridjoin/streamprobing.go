package hybridjoin

import "iter"

// groupSize is how many keys are looked up together, so that their waits for memory overlap.
const groupSize = 32

// A group is tuples on their way in.
type group[T any] struct {
	keys    [groupSize]string
	hashes  [groupSize]keyHash
	tickets [groupSize]T
	size    int
}

// Add is stream-probing: it emits the tuples whose key is in H_R, and makes the others wait. It keeps
// their keys without copying. It takes all that it is given, so the caller stops while the Join is Full.
func (j *Join[T]) Add(tuples iter.Seq2[string, T]) {
	var g group[T]
	notBefore := j.notBefore()
	for key, ticket := range tuples {
		g.keys[g.size], g.hashes[g.size], g.tickets[g.size] = key, hashOf(key), ticket
		g.size++
		if g.size == groupSize {
			j.addGroup(&g, notBefore)
		}
	}
	j.addGroup(&g, notBefore)
	j.publish()
}

func (j *Join[T]) addGroup(g *group[T], notBefore moment) {
	n := g.size
	w := &j.waiting
	g.size = 0
	j.totals.Tuples += int64(n)
	watch := j.stopwatch(n)

	var rows [groupSize]Rows
	var hit [groupSize]bool
	hits := 0
	if j.hot.size > 0 {
		j.hot.narrow.prepare(g.hashes[:n])
		for i, key := range g.keys[:n] {
			rows[i], hit[i] = j.hot.get(g.hashes[i], key, max(notBefore, j.stale.notBefore(key)))
			if hit[i] {
				hits++
			}
		}
		watch.lap(&j.totals.Timings.Hash, n)
	}
	for i, key := range g.keys[:n] {
		if hit[i] {
			continue
		}
		e := w.find(g.hashes[i], key)
		if at := w.entries[e].probedAt; at != 0 && at < max(notBefore, j.stale.notBefore(key)) { // the probe in flight is too old for this tuple
			w.unlist(e)
			e = 0
		}
		if e == 0 {
			e = w.open(g.hashes[i], key)
		}
		w.append(e, g.tickets[i], j.launched)
	}
	if n-hits >= groupSize/4 { // or the time is mostly that of passing over the hits
		watch.lap(&j.totals.Timings.Append, n-hits)
	}
	j.totals.Hits += int64(hits)
	for i := range n {
		if hit[i] {
			j.emit(g.tickets[i], rows[i])
		}
	}
}
