package costmodel

import (
	"cmp"
	"math"

	"github.com/enrichd/enrichd/hybridjoin"
)

// flow works out an iteration. H_S spans at most longest tuples, whatever its memory.
func (l *Lookup) flow(s hybridjoin.Settings, longest float64) iteration {
	it := iteration{size: float64(max(1, s.ProbeRows))}
	if s.Probe != hybridjoin.Range {
		it.size = min(it.size, max(1, l.MaxProbeKeys))
	}
	hotKeys := float64(s.HotBytes) / max(1, l.HotBytes)
	var tuples, missRatio float64
	if l.Reuse == nil {
		tuples, missRatio = l.flowByZipf(&it, s, hotKeys, longest)
	} else {
		tuples, missRatio = l.flowByReuse(&it, s, hotKeys, longest)
	}
	it.size = min(it.size, max(1, l.Table.Rows))
	if s.Probe != hybridjoin.Range {
		it.size = it.keys
	}
	it.hits = tuples * (1 - missRatio)
	it.released = tuples * missRatio
	return it
}

// window returns how many tuples H_S spans, if so many of them bring a key of their own.
func (l *Lookup) window(s hybridjoin.Settings, longest, keysPerTuple float64) float64 {
	bytesPerTuple := max(1, l.TupleBytes+keysPerTuple*l.KeyBytes)
	return max(1, min(longest, float64(s.WaitingBytes)/bytesPerTuple))
}

// flowByZipf sets an iteration's window and keys as the paper does, and returns its tuples and the share that miss.
func (l *Lookup) flowByZipf(
	it *iteration, s hybridjoin.Settings, hotKeys, longest float64,
) (tuples, missRatio float64) {
	rows := max(2, l.Table.Rows)
	missRatio = max(1e-3, 1-zipfHotShare(hotKeys, rows))
	it.window = l.window(s, longest, missRatio)
	if s.Probe == hybridjoin.Range {
		tuples = max(1, it.window*zipfRangeShare(it.size, hotKeys, rows)) / missRatio // equation 9
	} else {
		tuples = it.size / missRatio
	}
	tuples = min(tuples, it.window)
	it.keys = tuples * missRatio
	return tuples, missRatio
}

// flowByReuse is flowByZipf for a stream that has been sampled.
func (l *Lookup) flowByReuse(
	it *iteration, s hybridjoin.Settings, hotKeys, longest float64,
) (tuples, missRatio float64) {
	remembers := l.Reuse.remembers(hotKeys)
	scale := cmp.Or(l.MissScale, 1)
	keysPerTuple := func(tuples float64) float64 { return min(1, scale*l.Reuse.missed(tuples, remembers)/tuples) }
	withoutKeys := l.window(s, longest, 0)
	it.window = l.window(s, longest, keysPerTuple(withoutKeys))
	stay := it.window // the tuples for which a key stays in H_S, where its repeats cost no probe
	if s.Probe == hybridjoin.Range {
		ranges := l.blocks(it.window*keysPerTuple(stay), l.Table.Rows/it.size, loaded)
		tuples = it.window / max(1, ranges)
	} else {
		// A key stays at least while its probe fills and runs, and for the whole window while probes queue up.
		// A backlog is between the two, so this takes their geometric mean.
		shortest := min(it.window, 1.5*l.Reuse.tuplesToMiss(it.size/scale, remembers))
		stay = max(1, math.Sqrt(it.window*shortest))
		tuples = min(it.window, it.size/keysPerTuple(stay))
	}
	it.keys = tuples * keysPerTuple(stay)
	return tuples, max(it.keys/tuples, l.Reuse.longerThan(remembers))
}
