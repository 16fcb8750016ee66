package tuner

import "github.com/enrichd/enrichd/hybridjoin"

// An interval is the time between two samples.
type interval struct {
	before, now *Sample
	seconds     float64
	records     float64

	// A local server's answers take longer than its work when processors are scarce.
	// These are shares of the time that the pipeline has waited for it.
	hostShare float64 // the server's processor time
	alone     float64 // the time that it would take with the machine to itself
}

func (t *Tuner) newInterval(before, now *Sample) interval {
	iv := interval{
		before:    before,
		now:       now,
		seconds:   now.At.Sub(before.At).Seconds(),
		records:   float64(now.Records - before.Records),
		hostShare: 1,
		alone:     1,
	}
	host := (now.HostCPU - before.HostCPU).Seconds()
	waited := t.localServerTime(iv)
	if host <= 0 || waited <= 0 {
		return iv
	}
	otherProcesses := host - (now.ProcessCPU - before.ProcessCPU).Seconds()
	iv.hostShare = clamp(otherProcesses/waited, 0.05, 1)
	available := max(host, iv.seconds*t.limits.HostCores-(now.Stolen-before.Stolen).Seconds())
	scarcity := clamp((host/available-0.5)/0.3, 0, 1) // 0 up to a load of 50%, and 1 from 80%
	iv.alone = 1 - scarcity*(1-iv.hostShare)
	return iv
}

// localServerTime returns how long the pipeline has waited for the work of servers on this machine.
func (t *Tuner) localServerTime(iv interval) (seconds float64) {
	if t.limits.LocalWarehouse {
		seconds += (iv.now.Commit - iv.before.Commit).Seconds()
	}
	if t.limits.LocalMaster {
		for i := range iv.now.Lookups {
			keys, ranges := iv.probes(i)
			seconds += keys.work + ranges.work
		}
	}
	return seconds
}

// weight returns how far the interval should move an estimate. The more records it has, the nearer that is to limit.
func (iv interval) weight(limit float64) float64 { return limit * iv.records / (iv.records + 20_000) }

// probesDone are the probes of one kind in an interval.
type probesDone struct {
	count, rows, keys float64
	size              float64 // the mean keys of a probe by keys, or rows of one by range
	time              float64 // seconds, without waits for a connection
	work              float64 // time without the round trips
}

// trust says how well the probes show what their work costs, from 0 to 1. They must have taken well over a round trip.
// Small ones that cost more than expected must have been slow too: a few milliseconds may be a wait for the scheduler.
func (p probesDone) trust(costlier bool) float64 {
	const minSize, smallSize = 32, 250
	if p.work <= p.time/2 || p.size < minSize {
		return 0
	}
	mayBeNoise := p.size < smallSize && p.work < noticeable*p.count
	if costlier && mayBeNoise {
		return 0
	}
	return p.work / p.time
}

func (iv interval) probes(lookup int) (keys, ranges probesDone) {
	before := &iv.before.Lookups[lookup]
	now := &iv.now.Lookups[lookup]
	total := (now.Keys.Time + now.Range.Time - before.Keys.Time - before.Range.Time).Seconds()
	poolWait := (now.PoolWait - before.PoolWait).Seconds()
	connectedShare := max(0.05, 1-poolWait/max(total, 1e-9)) // the wait is not known by kind
	roundTrip := now.RoundTrip.Seconds()
	done := func(before, now hybridjoin.ProbeStats) probesDone {
		p := probesDone{
			count: float64(now.Probes - before.Probes),
			rows:  float64(now.Rows - before.Rows),
			keys:  float64(now.Keys - before.Keys),
			time:  (now.Time - before.Time).Seconds() * connectedShare,
		}
		p.work = max(p.time/10, p.time-p.count*roundTrip)
		return p
	}
	keys = done(before.Keys, now.Keys)
	keys.size = keys.keys / max(1, keys.count)
	ranges = done(before.Range, now.Range)
	ranges.size = ranges.rows / max(1, ranges.count)
	return keys, ranges
}
