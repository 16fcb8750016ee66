package tuner

import (
	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
)

// firstGuess has the coefficients of a small cloud machine, which serve until they are measured.
// Load and Hold never are, since they cannot be timed on their own.
func firstGuess(pins costmodel.Pins, probes int) costmodel.Lookup {
	probe := costmodel.ProbeCost{Fixed: 300e-6, PerUnit: 1e-6}
	return costmodel.Lookup{
		Tuples:       1,
		MissScale:    1,
		TupleBytes:   200,
		KeyBytes:     100,
		HotBytes:     64,
		RowsPerKey:   1,
		MaxProbeKeys: 10_000,
		Costs: costmodel.Costs{
			Hash:   100e-9,
			Append: 100e-9,
			Remove: 100e-9,
			Load:   700e-9,
			Admit:  150e-9,
			Hold:   700e-9,
		},
		Keys:   probe,
		Range:  probe,
		Probes: probes,
		Pins:   pins,
	}
}

// measure updates the model's coefficients.
func (t *Tuner) measure(iv interval) {
	weight := iv.weight(0.5)
	// Small batches cost more for each record than any backlog would, so they teach next to nothing of the top rate.
	batchRecords := iv.records / max(1, float64(iv.now.Batches-iv.before.Batches))
	if !iv.now.Backlog && batchRecords < 200 {
		weight = 0
	}
	lookupCPU := 0.0
	for i := range t.model.Lookups {
		t.measureLookup(i, iv, weight)
		t.measureProbes(i, iv, weight)
		lookupCPU += t.lookupCPU(i, iv)
	}
	m := &t.model
	// RecordCost is what the lookups leave of the process's time. Where they take nearly all of it, as ranges can,
	// that would be mostly the error in their estimate.
	if weight == 0 || lookupCPU > 4*m.RecordCost*iv.records*float64(len(m.Lookups)) {
		return
	}
	process := (iv.now.ProcessCPU - iv.before.ProcessCPU).Seconds()
	blendCost(&m.RecordCost, max(process-lookupCPU, process/5)/iv.records, weight)
	t.measureStages(iv, weight)
}

// measureStages updates the cost of the slowest stage, which may be the commit, and that of a local warehouse.
func (t *Tuner) measureStages(iv interval, weight float64) {
	m := &t.model
	slowest := 0.0
	for i, busy := range iv.now.Stages {
		slowest = max(slowest, (busy - iv.before.Stages[i]).Seconds())
	}
	slowest = min(slowest/iv.records, m.RecordCost) // which it exceeds only by waiting for a processor
	commit := (iv.now.Commit - iv.before.Commit).Seconds() / max(iv.records/2, float64(iv.now.Done-iv.before.Done))
	if t.limits.LocalWarehouse {
		blendCost(&m.HostCost, commit*iv.hostShare, weight)
		commit *= iv.alone
	}
	blendCost(&m.StageCost, max(slowest, commit), weight)
}

// measureLookup updates the number and size of a lookup's tuples, and the costs of the steps that it times.
func (t *Tuner) measureLookup(i int, iv interval, weight float64) {
	l := &t.model.Lookups[i]
	before := &iv.before.Lookups[i]
	now := &iv.now.Lookups[i]
	tuples := float64(now.Tuples - before.Tuples)
	if tuples > 0 {
		blend(&l.Tuples, tuples/max(1, iv.records), weight)
		blend(&l.TupleBytes, float64(now.Held-before.Held)/tuples, 2*weight)
	}
	blendTiming(&l.Costs.Hash, before.Timings.Hash, now.Timings.Hash)
	blendTiming(&l.Costs.Append, before.Timings.Append, now.Timings.Append)
	blendTiming(&l.Costs.Remove, before.Timings.Remove, now.Timings.Remove)
	blendTiming(&l.Costs.Admit, before.Timings.Admit, now.Timings.Admit)
}

// measureProbes updates what a lookup's probes cost, from the kind that has taken more of the interval.
func (t *Tuner) measureProbes(i int, iv interval, weight float64) {
	l := &t.model.Lookups[i]
	keys, ranges := iv.probes(i)
	if keys.keys > 0 {
		blend(&l.RowsPerKey, keys.rows/keys.keys, keys.keys/(keys.keys+1000))
	}
	alone := 1.0
	if t.limits.LocalMaster {
		alone = iv.alone
		blend(&l.HostShare, iv.hostShare/iv.alone, weight)
	}
	busiest := keys
	kind := hybridjoin.Keys
	expected := l.Keys.PerUnit
	if ranges.time > keys.time {
		busiest = ranges
		kind = hybridjoin.Range
		expected = l.Range.PerUnit
	}
	unit := busiest.work * alone / max(1, busiest.count*l.Work(kind, busiest.size))
	if trust := busiest.trust(unit > expected); trust > 0 {
		t.blendUnitCost(i, kind, unit, trust)
	}
	if busiest.count > 0 {
		t.lookups[i].backoff.observe(busiest.time*alone/busiest.count, l.Keys.Fixed, l.Work(kind, busiest.size))
	}
}

// blendUnitCost takes in the cost of a unit of work in one kind of probe. A unit is the same for both kinds,
// so the cost of the other kind follows, in the ratio last seen.
func (t *Tuner) blendUnitCost(i int, kind hybridjoin.ProbeKind, unit, trust float64) {
	l := &t.model.Lookups[i]
	state := &t.lookups[i]
	switch {
	case kind == hybridjoin.Keys:
		ratio := l.Range.PerUnit / l.Keys.PerUnit
		blend(&l.Keys.PerUnit, unit, 0.5*trust)
		l.Range.PerUnit = ratio * l.Keys.PerUnit
		state.rangeSamples = 0
	case state.rangeSamples < 3:
		// Ranges have just taken over from keys. The master has had no time to change, so this measures the ratio.
		blend(&l.Range.PerUnit, unit, 0.7*trust)
		state.rangeSamples++
	default:
		ratio := l.Keys.PerUnit / l.Range.PerUnit
		blend(&l.Range.PerUnit, unit, 0.5*trust)
		l.Keys.PerUnit = ratio * l.Range.PerUnit
	}
}

// lookupCPU returns the processor time that a lookup has taken in the interval, as the model estimates it.
func (t *Tuner) lookupCPU(i int, iv interval) float64 {
	costs := &t.model.Lookups[i].Costs
	before := &iv.before.Lookups[i]
	now := &iv.now.Lookups[i]
	tuples := float64(now.Tuples - before.Tuples)
	misses := tuples - float64(now.Hits-before.Hits)
	keys, ranges := iv.probes(i)

	cost := misses * (costs.Append + costs.Remove)
	cost += ranges.rows * (costs.Hash + costs.Load)
	cost += keys.keys * costs.Load
	cost += tuples * costs.Holding(float64(now.WaitingBytes))
	if now.Settings.HotBytes > 0 {
		cost += tuples*costs.Hash + (keys.keys+ranges.keys)*costs.Admit
	}
	return cost
}

// typical reports whether the interval shows the rate of the settings in force. It does not while an H_R fills, since
// the model is of a warm one. Nor does it if an H_S takes several intervals to turn over, since records then come out
// in waves.
func (t *Tuner) typical(iv interval) bool {
	prediction := t.model.Predict(t.settings)
	for i, flow := range prediction.Flows {
		before := &iv.before.Lookups[i]
		now := &iv.now.Lookups[i]
		tuples := max(prediction.Rate*iv.seconds*t.model.Lookups[i].Tuples, float64(now.Tuples-before.Tuples))
		filling := now.HotBytes-before.HotBytes > now.Settings.HotBytes/25
		turnsSlowly := flow.Window > 3*tuples
		if filling || turnsSlowly {
			return false
		}
	}
	return true
}

// calibrate holds the model to what the settings in force have given, once they have had time to take effect.
// What it corrects is common to all settings: misses that the sample gets wrong, and time lost in hand-overs.
func (t *Tuner) calibrate(iv interval) {
	m := &t.model
	for i, flow := range m.Predict(t.settings).Flows {
		keys, ranges := iv.probes(i)
		l := &m.Lookups[i]
		tuples := float64(iv.now.Lookups[i].Tuples - iv.before.Lookups[i].Tuples)
		if resolved := keys.keys + ranges.keys; l.Reuse != nil && resolved > 1000 {
			missScale := l.MissScale * resolved / tuples / flow.KeysPerTuple
			blend(&l.MissScale, clamp(missScale, 0.5, 2), 0.4)
		}
	}
	measured := float64(iv.now.Done-iv.before.Done) / iv.seconds
	efficiency := m.Efficiency * measured / m.Predict(t.settings).Rate
	blend(&m.Efficiency, clamp(efficiency, 0.4, 1.5), 0.3)
}
