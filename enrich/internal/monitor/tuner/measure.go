package tuner

import (
	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
)

// Until they are measured, the coefficients are those of a small cloud machine. Load and Hold stay so,
// since no clock can be put around them.
func firstGuess(pins costmodel.Pins, probes int) costmodel.Lookup {
	probe := costmodel.ProbeCost{Fixed: 300e-6, PerUnit: 1e-6}
	return costmodel.Lookup{
		Tuples: 1, MissScale: 1, TupleBytes: 200, KeyBytes: 100, HotBytes: 64, RowsPerKey: 1, MaxProbeKeys: 10_000,
		Costs: costmodel.Costs{Hash: 100e-9, Append: 100e-9, Remove: 100e-9, Load: 700e-9, Admit: 150e-9, Hold: 700e-9},
		Keys:  probe, Range: probe, Probes: probes, Pins: pins,
	}
}

// An interval is the time between two samples.
type interval struct {
	before, now *Sample
	seconds     float64
	records     float64
	// A local server's answers take longer than its work when processors are scarce. These
	// turn the time waited for it into its processor time, and into the time that it would take alone.
	hostShare, alone float64
}

func (t *Tuner) newInterval(before, now *Sample) interval {
	iv := interval{before: before, now: now, seconds: now.At.Sub(before.At).Seconds(), records: float64(now.Records - before.Records), hostShare: 1, alone: 1}
	local := 0.0
	if t.limits.LocalWarehouse {
		local += (now.Commit - before.Commit).Seconds()
	}
	for i := range now.Lookups {
		if t.limits.LocalMaster {
			keys, ranges := iv.probes(i)
			local += keys.work + ranges.work
		}
	}
	if host := (now.HostCPU - before.HostCPU).Seconds(); host > 0 && local > 0 {
		iv.hostShare = min(max((host-(now.ProcessCPU-before.ProcessCPU).Seconds())/local, 0.05), 1)
		offered := max(host, iv.seconds*t.limits.HostCores-(now.Stolen-before.Stolen).Seconds())
		scarcity := min(max((host/offered-0.5)/0.3, 0), 1)
		iv.alone = 1 - scarcity*(1-iv.hostShare)
	}
	return iv
}

// probesDone are the probes of one kind in an interval.
type probesDone struct {
	count, size, rows, keys float64
	time, work              float64 // without waits for a connection; work is without round trips too
}

// trust says how well the probes show what their work costs, from 0 to 1. They must have taken well over a round trip.
// Small ones that were dearer than expected must have been slow too: a few milliseconds may be a wait for the scheduler.
func (p probesDone) trust(dearer bool) float64 {
	const fewest, small = 32, 250
	if p.work <= p.time/2 || p.size < fewest || dearer && p.size < small && p.work < noticeable*p.count {
		return 0
	}
	return p.work / p.time
}

func (iv interval) probes(lookup int) (keys, ranges probesDone) {
	before := &iv.before.Lookups[lookup]
	now := &iv.now.Lookups[lookup]
	total := (now.Keys.Time + now.Range.Time - before.Keys.Time - before.Range.Time).Seconds()
	served := max(0.05, 1-(now.PoolWait-before.PoolWait).Seconds()/max(total, 1e-9))
	done := func(before, now hybridjoin.ProbeStats) probesDone {
		p := probesDone{count: float64(now.Probes - before.Probes), rows: float64(now.Rows - before.Rows), keys: float64(now.Keys - before.Keys)}
		p.time = (now.Time - before.Time).Seconds() * served
		p.work = max(p.time/10, p.time-p.count*iv.now.Lookups[lookup].RoundTrip.Seconds())
		return p
	}
	keys, ranges = done(before.Keys, now.Keys), done(before.Range, now.Range)
	keys.size, ranges.size = keys.keys/max(1, keys.count), ranges.rows/max(1, ranges.count)
	return keys, ranges
}

// measure updates the model's coefficients.
func (t *Tuner) measure(iv interval) {
	// Small batches cost more for each record than any backlog would, so they teach next to nothing of the top rate.
	weight := 0.5 * iv.records / (iv.records + 20_000)
	if batch := iv.records / max(1, float64(iv.now.Batches-iv.before.Batches)); !iv.now.Backlog && batch < 200 {
		weight = 0
	}
	joins := 0.0
	for i := range t.model.Lookups {
		joins += t.measureLookup(i, iv, weight)
	}
	m := &t.model
	// Where the joins take nearly all the time, as ranges can, the rest would be mostly the error in their account.
	if weight == 0 || joins > 4*m.RecordCost*iv.records*float64(len(m.Lookups)) {
		return
	}
	process := (iv.now.ProcessCPU - iv.before.ProcessCPU).Seconds()
	blendCost(&m.RecordCost, max(process-joins, process/5)/iv.records, weight)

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

// measureLookup returns the processor time that the join has taken by the model's account.
func (t *Tuner) measureLookup(i int, iv interval, weight float64) float64 {
	l := &t.model.Lookups[i]
	before := &iv.before.Lookups[i]
	now := &iv.now.Lookups[i]
	tuples := float64(now.Tuples - before.Tuples)
	hits := float64(now.Hits - before.Hits)
	if tuples > 0 {
		blend(&l.Tuples, tuples/max(1, iv.records), weight)
		blend(&l.TupleBytes, float64(now.Held-before.Held)/tuples, 2*weight)
	}
	blendTiming(&l.Costs.Hash, before.Timings.Hash, now.Timings.Hash)
	blendTiming(&l.Costs.Append, before.Timings.Append, now.Timings.Append)
	blendTiming(&l.Costs.Remove, before.Timings.Remove, now.Timings.Remove)
	blendTiming(&l.Costs.Admit, before.Timings.Admit, now.Timings.Admit)

	keys, ranges := iv.probes(i)
	if keys.keys > 0 {
		blend(&l.RowsPerKey, keys.rows/keys.keys, keys.keys/(keys.keys+1000))
	}
	alone := 1.0
	if t.limits.LocalMaster {
		alone = iv.alone
		blend(&l.HostShare, iv.hostShare/iv.alone, weight)
	}
	// A unit of work is the same for both kinds, so the one in use speaks for the other, in the ratio last seen.
	state := &t.lookups[i]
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
		switch {
		case kind == hybridjoin.Keys:
			ratio := l.Range.PerUnit / l.Keys.PerUnit
			blend(&l.Keys.PerUnit, unit, 0.5*trust)
			l.Range.PerUnit = ratio * l.Keys.PerUnit
			state.ranging = 0
		case state.ranging < 3: // the master is much as it was, so a difference is one between the kinds
			blend(&l.Range.PerUnit, unit, 0.7*trust)
			state.ranging++
		default:
			ratio := l.Keys.PerUnit / l.Range.PerUnit
			blend(&l.Range.PerUnit, unit, 0.5*trust)
			l.Keys.PerUnit = ratio * l.Range.PerUnit
		}
	}
	if busiest.count > 0 {
		state.pace.observe(busiest.time*alone/busiest.count, l.Keys.Fixed, l.Work(kind, busiest.size))
	}

	cost := (tuples-hits)*(l.Costs.Append+l.Costs.Remove) + ranges.rows*(l.Costs.Hash+l.Costs.Load) + keys.keys*l.Costs.Load
	cost += tuples * l.Costs.Holding(float64(now.WaitingBytes))
	if now.Settings.HotBytes > 0 {
		cost += tuples*l.Costs.Hash + (keys.keys+ranges.keys)*l.Costs.Admit
	}
	return cost
}

// typical reports whether the interval shows the rate of the settings in force. It does not while an H_R fills, since the model
// speaks of a warm one. Nor does it if an H_S takes several intervals to turn over, since records then come out in waves.
func (t *Tuner) typical(iv interval) bool {
	prediction := t.model.Predict(t.settings)
	for i, flow := range prediction.Flows {
		before := &iv.before.Lookups[i]
		now := &iv.now.Lookups[i]
		tuples := max(prediction.Rate*iv.seconds*t.model.Lookups[i].Tuples, float64(now.Tuples-before.Tuples))
		if now.HotBytes-before.HotBytes > now.Settings.HotBytes/25 || flow.Window > 3*tuples {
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
		if settled := keys.keys + ranges.keys; l.Reuse != nil && settled > 1000 {
			blend(&l.MissScale, min(max(l.MissScale*settled/tuples/flow.KeysPerTuple, 0.5), 2), 0.4)
		}
	}
	measured := float64(iv.now.Done-iv.before.Done) / iv.seconds
	blend(&m.Efficiency, min(max(m.Efficiency*measured/m.Predict(t.settings).Rate, 0.4), 1.5), 0.3)
}
