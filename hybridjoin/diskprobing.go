package hybridjoin

import (
	"slices"
	"strings"
)

// Dispatch launches the probes that are due. A probe costs less for each tuple the more tuples wait, so
// one is due only when it is of full size or H_S is Full. In a hurry, any queued key is reason enough.
func (j *Join[T]) Dispatch(hurry bool) {
	for j.waiting.queued > 0 && j.inFlight < j.settings.Probes {
		kind := j.settings.Probe
		keys := min(j.settings.ProbeRows, j.maxProbeKeys())
		// Rows that were emitted, but are held behind an older tuple, can overdraw H_S. Then only the oldest are read.
		// A tiny H_S is overdrawn by any batch of tuples, which does no harm.
		if j.waitingBytes()/2 > max(j.settings.WaitingBytes, int64(j.prober.BufferBytes)) {
			kind = Keys
			if j.inFlight > 0 {
				return
			}
		}
		due := j.Full()
		if kind == Range {
			keys = 1
		} else {
			due = j.waiting.queued >= keys || due && j.inFlight == 0
		}
		if !due && !hurry {
			return
		}
		j.launch(kind, min(keys, j.waiting.queued))
	}
}

// maxProbeKeys leaves room in the buffer for keys that have more rows than the last ones.
func (j *Join[T]) maxProbeKeys() int { return max(1, j.prober.BufferBytes*2/3/j.keyBytes) }

func (j *Join[T]) launch(kind ProbeKind, keys int) {
	j.launched++
	j.inFlight++
	p := &probe{kind: kind, serial: j.launched, stamp: j.now(), limit: j.settings.ProbeRows, targets: make([]target, keys)}
	p.reserve = min(keys*max(0, j.keyBytes-runBytes)*9/8, j.prober.BufferBytes)
	for i := range p.targets {
		e := j.waiting.oldest()
		j.waiting.dequeue(e, p.stamp)
		p.targets[i] = target{key: j.waiting.entries[e].key, entry: e}
	}
	j.probes.Go(func() {
		j.prober.run(j.ctx, p)
		j.signal(func() { j.done = append(j.done, p) })
	})
}

func (j *Join[T]) settle(p *probe) {
	j.inFlight--
	totals := &j.totals.Keys
	if p.kind == Range {
		totals = &j.totals.Range
	}
	keys := j.waiting.keys
	tuples := j.waiting.tupleCount
	switch {
	case p.kind == Range:
		j.settleRange(p)
	case p.overflow: // the keys are the oldest again, and go in smaller probes
		j.keyBytes = 2*p.bytes/len(p.targets) + 1
		for _, t := range slices.Backward(p.targets) {
			j.waiting.requeue(t.entry)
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
	totals.Keys += int64(keys - j.waiting.keys)
	totals.Released += int64(tuples - j.waiting.tupleCount)
}

// settleRange looks each loaded key up in H_S, as lines 14 to 21 of the paper's algorithm do.
func (j *Join[T]) settleRange(p *probe) {
	w := &j.waiting
	from := p.targets[0]
	var first Rows
	if len(p.keys) > 0 && p.keys[0] == from.key {
		first = p.rows[0]
	}
	j.release(from.entry, p, first)

	notBefore := j.notBefore()
	take := func(e index, rows Rows) {
		if en := &w.entries[e]; en.probedAt == 0 && (en.serial < p.serial || p.stamp >= max(notBefore, j.stale.notBefore(en.key))) {
			w.dequeue(e, p.stamp)
			j.release(e, p, rows)
		}
	}
	for i, key := range p.keys {
		if e := w.find(hashOf(key), key); e != 0 {
			take(e, p.rows[i])
		}
	}
	// Keys in the range that have no row would each cost a probe of their own. Finding them takes a
	// walk of the queue, which is worth it only where such keys occur: this probe began at one.
	if first != (Rows{}) || !j.prober.ranges.BytewiseOrder() {
		return
	}
	for e := w.oldest(); e != 0; {
		key := w.entries[e].key
		newer := w.entries[e].newer
		if key >= from.key && (p.toEnd || key < p.through) {
			if _, found := slices.BinarySearch(p.keys, key); !found {
				take(e, Rows{})
			}
		}
		e = newer
	}
}

// releaseGroup settles some targets of a probe for keys.
func (j *Join[T]) releaseGroup(p *probe, from, to int) {
	w := &j.waiting
	targets := p.targets[from:to]
	watch := j.stopwatch(to - from)
	var hashes [groupSize]keyHash
	tuples := 0
	for i, t := range targets {
		hashes[i] = w.entries[t.entry].hash
		tuples += int(w.entries[t.entry].count)
	}
	if j.hot.size > 0 {
		j.hot.narrow.prepare(hashes[:len(targets)])
		for i, t := range targets {
			j.hot.set(hashes[i], t.key, p.stamp, p.rows[from+i], int(w.entries[t.entry].count))
		}
		watch.lap(&j.totals.Timings.Admit, len(targets))
	}
	for i, t := range targets {
		w.release(t.entry, p.rows[from+i], j.emit)
	}
	watch.lap(&j.totals.Timings.Remove, tuples)
}

// release settles one key of a range.
func (j *Join[T]) release(e index, p *probe, rows Rows) {
	if en := &j.waiting.entries[e]; j.hot.size > 0 {
		j.hot.set(en.hash, en.key, p.stamp, rows, int(en.count))
	}
	j.waiting.release(e, Rows{strings.Clone(rows.packed)}, j.emit) // or one tuple would keep all the rows of the range in memory
}
