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
		g.keys[g.size] = key
		g.hashes[g.size] = hashOf(key)
		g.tickets[g.size] = ticket
		g.size++
		if g.size == groupSize {
			j.addGroup(&g, notBefore)
		}
	}
	j.addGroup(&g, notBefore)
	j.publish()
}

// addGroup empties a group in three passes: it looks the keys up in H_R, puts the misses in H_S, and emits the hits.
func (j *Join[T]) addGroup(g *group[T], notBefore moment) {
	n := g.size
	hs := &j.hs
	g.size = 0
	j.totals.Tuples += int64(n)
	watch := j.stopwatch(n)

	var rows [groupSize]Rows
	var hit [groupSize]bool
	hits := 0
	if j.hot.size > 0 {
		j.hot.narrow.prefetch(g.hashes[:n])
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
		e := hs.find(g.hashes[i], key)
		probedAt := hs.entries[e].probedAt
		if probedAt != 0 && probedAt < max(notBefore, j.stale.notBefore(key)) {
			// The probe in flight began too early for this tuple. It keeps its entry, and the key gets a new one.
			hs.unlist(e)
			e = 0
		}
		if e == 0 {
			e = hs.open(g.hashes[i], key)
		}
		hs.append(e, g.tickets[i], j.launched)
	}
	if n-hits >= groupSize/4 { // with fewer misses, most of the time went into skipping the hits
		watch.lap(&j.totals.Timings.Append, n-hits)
	}
	j.totals.Hits += int64(hits)
	for i := range n {
		if hit[i] {
			j.emit(g.tickets[i], rows[i])
		}
	}
}
