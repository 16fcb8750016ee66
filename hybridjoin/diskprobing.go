package hybridjoin

import (
	"slices"
	"strings"
)

// Dispatch launches the probes that are due. A probe costs less for each tuple the more tuples wait, so
// one is due only when it is of full size or H_S is Full. In a hurry, any queued key is reason enough.
func (j *Join[T]) Dispatch(hurry bool) {
	for j.hs.queued > 0 && j.inFlight < j.settings.Probes {
		kind := j.settings.Probe
		keys := min(j.settings.ProbeRows, j.maxProbeKeys())
		if j.overdrawn() { // read only the oldest keys, one probe at a time
			kind = Keys
			if j.inFlight > 0 {
				return
			}
		}
		due := j.Full()
		if kind == Range {
			keys = 1
		} else {
			due = j.hs.queued >= keys || due && j.inFlight == 0
		}
		if !due && !hurry {
			return
		}
		j.launch(kind, min(keys, j.hs.queued))
	}
}

// overdrawn reports whether H_S is far over its size. That happens when the caller holds emitted rows behind an older
// tuple, and a range would add to those rows. A tiny H_S is exceeded by any batch of tuples, which does no harm.
func (j *Join[T]) overdrawn() bool {
	return j.hsBytes()/2 > max(j.settings.WaitingBytes, int64(j.prober.BufferBytes))
}

// maxProbeKeys leaves room in the buffer for keys that have more rows than the last ones.
func (j *Join[T]) maxProbeKeys() int { return max(1, j.prober.BufferBytes*2/3/j.keyBytes) }

// launch takes the oldest keys from the queue, and starts a probe for them.
func (j *Join[T]) launch(kind ProbeKind, keys int) {
	j.launched++
	j.inFlight++
	p := &probe{
		kind:    kind,
		serial:  j.launched,
		stamp:   j.now(),
		limit:   j.settings.ProbeRows,
		targets: make([]target, keys),
	}
	p.reserve = min(keys*max(0, j.keyBytes-runBytes)*9/8, j.prober.BufferBytes)
	for i := range p.targets {
		e := j.hs.oldest()
		j.hs.dequeue(e, p.stamp)
		p.targets[i] = target{key: j.hs.entries[e].key, entry: e}
	}
	j.probes.Go(func() {
		j.prober.run(j.ctx, p)
		j.signal(func() { j.done = append(j.done, p) })
	})
}

// resolve emits the tuples that a finished probe has answered.
func (j *Join[T]) resolve(p *probe) {
	j.inFlight--
	totals := &j.totals.Keys
	if p.kind == Range {
		totals = &j.totals.Range
	}
	keys := j.hs.keys
	tuples := j.hs.tupleCount
	switch {
	case p.kind == Range:
		j.resolveRange(p)
	case p.overflow: // the keys are the oldest again, and go in smaller probes
		j.keyBytes = 2*p.bytes/len(p.targets) + 1
		for _, t := range slices.Backward(p.targets) {
			j.hs.requeue(t.entry)
		}
	default:
		j.keyBytes = max(p.bytes/len(p.targets), j.keyBytes/2, runBytes)
		for from := 0; from < len(p.targets); from += groupSize {
			j.releaseGroup(p, from, min(from+groupSize, len(p.targets)))
		}
	}
	totals.Probes++
	totals.Time += p.took
	totals.Rows += int64(p.loaded)
	totals.Keys += int64(keys - j.hs.keys)
	totals.Released += int64(tuples - j.hs.tupleCount)
}

// resolveRange looks each loaded key up in H_S, as lines 14 to 21 of the paper's algorithm do.
func (j *Join[T]) resolveRange(p *probe) {
	hs := &j.hs
	from := p.targets[0]
	var first Rows
	if len(p.keys) > 0 && p.keys[0] == from.key {
		first = p.rows[0]
	}
	j.release(from.entry, p, first)

	notBefore := j.notBefore()
	take := func(e index, rows Rows) {
		en := &hs.entries[e]
		if en.probedAt != 0 {
			return // another probe has it
		}
		// The rows are new enough for tuples that came before the launch. For later ones they must still be so now.
		if en.serial < p.serial || p.stamp >= max(notBefore, j.stale.notBefore(en.key)) {
			hs.dequeue(e, p.stamp)
			j.release(e, p, rows)
		}
	}
	for i, key := range p.keys {
		if e := hs.find(hashOf(key), key); e != 0 {
			take(e, p.rows[i])
		}
	}
	// Keys in the range that have no row would each cost a probe of their own. Finding them takes a
	// walk of the queue, which is worth it only where such keys occur: this probe began at one.
	if first != (Rows{}) || !j.prober.ranges.BytewiseOrder() {
		return
	}
	for e := hs.oldest(); e != 0; {
		key := hs.entries[e].key
		newer := hs.entries[e].newer
		inRange := key >= from.key && (p.toEnd || key < p.through)
		if inRange {
			if _, found := slices.BinarySearch(p.keys, key); !found {
				take(e, Rows{})
			}
		}
		e = newer
	}
}

// releaseGroup resolves some targets of a probe for keys.
func (j *Join[T]) releaseGroup(p *probe, from, to int) {
	hs := &j.hs
	targets := p.targets[from:to]
	watch := j.stopwatch(to - from)
	var hashes [groupSize]keyHash
	tuples := 0
	for i, t := range targets {
		hashes[i] = hs.entries[t.entry].hash
		tuples += int(hs.entries[t.entry].count)
	}
	if j.hot.size > 0 {
		j.hot.narrow.prefetch(hashes[:len(targets)])
		for i, t := range targets {
			j.hot.set(hashes[i], t.key, p.stamp, p.rows[from+i], int(hs.entries[t.entry].count))
		}
		watch.lap(&j.totals.Timings.Admit, len(targets))
	}
	for i, t := range targets {
		hs.release(t.entry, p.rows[from+i], j.emit)
	}
	watch.lap(&j.totals.Timings.Remove, tuples)
}

// release resolves one key of a range.
func (j *Join[T]) release(e index, p *probe, rows Rows) {
	if j.hot.size > 0 {
		en := &j.hs.entries[e]
		j.hot.set(en.hash, en.key, p.stamp, rows, int(en.count))
	}
	// Without the copy, one tuple would keep all the rows of the range in memory.
	j.hs.release(e, Rows{strings.Clone(rows.packed)}, j.emit)
}
