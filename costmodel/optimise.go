package costmodel

import (
	"slices"

	"github.com/enrichd/enrichd/hybridjoin"
)

// leastWaiting is the smallest H_S that the model chooses.
const leastWaiting = 64 << 10

// Optimise returns the settings that are worth most, within Memory and the pins.
//
// The lookups start with equal shares of the memory that is not pinned. Then a sixteenth of it at a time moves from the
// lookup that loses least to the one that gains most, for as long as that is a gain.
func (p *Pipeline) Optimise() []hybridjoin.Settings {
	const steps = 16
	n := len(p.Lookups)
	free := p.Memory
	sharers := []int{}
	for i, l := range p.Lookups {
		free -= or(l.Pins.HotBytes, 0) + or(l.Pins.WaitingBytes, 0)
		if l.Pins.HotBytes == nil || l.Pins.WaitingBytes == nil {
			sharers = append(sharers, i)
		}
	}
	step := max(0, free) / int64(steps*max(1, (len(sharers)+3)/4))
	shares := make([]int64, n)
	settings := make([]hybridjoin.Settings, n)
	for _, i := range sharers {
		shares[i] = max(0, free) / int64(len(sharers))
	}
	for i, l := range p.Lookups {
		settings[i] = hybridjoin.Settings{WaitingBytes: max(shares[i], leastWaiting), ProbeRows: 1000, Probes: l.Probes}
	}
	for i := range settings {
		settings[i], _ = p.best(settings, i, shares[i])
	}
	for moves := 0; len(sharers) > 1 && moves < 2*steps; moves++ {
		less := make([]float64, n)
		more := make([]float64, n)
		for _, i := range sharers {
			_, more[i] = p.best(settings, i, shares[i]+step)
			if shares[i]-step >= leastWaiting {
				_, less[i] = p.best(settings, i, shares[i]-step)
			}
		}
		now := p.Worth(settings)
		from := -1
		to := -1
		gain := now / 1000
		for _, a := range sharers {
			for _, b := range sharers {
				if g := less[a] + more[b] - 2*now; a != b && g > gain {
					from = a
					to = b
					gain = g
				}
			}
		}
		if from < 0 {
			break
		}
		shares[from], shares[to] = shares[from]-step, shares[to]+step
		settings[from], _ = p.best(settings, from, shares[from])
		settings[to], _ = p.best(settings, to, shares[to])
	}
	return settings
}

// Worth is what Optimise maximises: the rate that is predicted within Latency, and up to 3% more for sparing the master.
// That decides for H_R where the rate hardly depends on it, as it does not while the stream is slow.
func (p *Pipeline) Worth(settings []hybridjoin.Settings) float64 {
	prediction := p.predictInTime(settings)
	hits := 0.0
	for _, f := range prediction.Flows {
		hits += f.HitRatio
	}
	return worth(prediction.Rate, hits, len(settings))
}

func worth(rate, hitRatios float64, lookups int) float64 {
	return rate * (1 + 0.03*hitRatios/float64(max(1, lookups)))
}

// best returns the best settings for lookup i with some memory beside its pins, while the others keep theirs.
func (p *Pipeline) best(settings []hybridjoin.Settings, i int, memory int64) (best hybridjoin.Settings, most float64) {
	l := &p.Lookups[i]
	demands := make([]demand, len(settings))
	rate := p.predictInTime(settings).Rate
	otherHits := 0.0
	for j, s := range settings {
		demands[j] = p.demand(j, s, rate)
		if j != i {
			otherHits += demands[j].flow.HitRatio
		}
	}
	most = -1
	for _, s := range l.splits(memory) {
		window := l.flow(s, p.longest(l, rate))
		for _, s := range l.probes(s, window) {
			demands[i] = p.demand(i, s, rate)
			demands[i] = p.demand(i, s, p.rate(demands))
			if w := worth(p.rate(demands), otherHits+demands[i].flow.HitRatio, len(settings)); w > most {
				best = s
				most = w
			}
		}
	}
	// Memory that H_S could use only by holding tuples longer than Latency goes to an H_R that wants more, or stays unused.
	if l.Pins.WaitingBytes == nil {
		f := p.demand(i, best, most).flow
		best.WaitingBytes = max(leastWaiting, min(best.WaitingBytes, int64(1.1*f.Window*(l.TupleBytes+f.KeysPerTuple*l.KeyBytes))))
		if l.Pins.HotBytes == nil && best.HotBytes >= part(memory, mostHot) {
			best.HotBytes = max(best.HotBytes, part(memory-best.WaitingBytes, 1))
		}
	}
	return best, most
}

// splits returns ways to divide memory between H_R and H_S, each with a probe for all the keys that wait.
func (l *Lookup) splits(memory int64) (all []hybridjoin.Settings) {
	add := func(hot, waiting int64) {
		all = append(all, hybridjoin.Settings{
			HotBytes: or(l.Pins.HotBytes, hot), WaitingBytes: or(l.Pins.WaitingBytes, max(waiting, leastWaiting)),
			Probe: hybridjoin.Keys, ProbeRows: maxProbeRows, Probes: l.Probes,
		})
	}
	if l.Pins.HotBytes != nil {
		add(0, memory)
		return all
	}
	for _, share := range []float64{0, 1.0 / 64, 1.0 / 16, 1.0 / 8, 1.0 / 4, 3.0 / 8, 1.0 / 2, 5.0 / 8, 3.0 / 4, mostHot} {
		hot := part(memory, share)
		add(hot, waitingMemory(memory, hot))
	}
	if l.Pins.WaitingBytes != nil {
		add(memory, 0)
	}
	return all
}

// part returns a share of some memory in whole pages.
func part(memory int64, share float64) int64 { return int64(share*float64(memory)) &^ 0xFFF }

const maxProbeRows = 1_000_000

// mostHot leaves H_S a margin. Beyond it H_R gains a few percent at best, and a short H_S loses more to every hiccup than the model knows.
const mostHot = 7.0 / 8

// probes returns s with each kind and size of probe that is worth a look, given the largest probe for keys that there could be.
func (l *Lookup) probes(s hybridjoin.Settings, largest iteration) (all []hybridjoin.Settings) {
	add := func(kind hybridjoin.ProbeKind, size float64) {
		s.Probe, s.ProbeRows = kind, or(l.Pins.ProbeRows, roughly(min(max(size, 64), maxProbeRows)))
		if !slices.Contains(all, s) {
			all = append(all, s)
		}
	}
	kind := or(l.Pins.Probe, "")
	if kind != hybridjoin.Range || !l.Table.Ranges {
		for _, share := range []float64{1.0 / 16, 1.0 / 8, 1.0 / 5, 1.0 / 3, 1.0 / 2, 1} {
			add(hybridjoin.Keys, share*largest.keys)
		}
	}
	if kind != hybridjoin.Keys && l.Table.Ranges {
		for _, size := range []float64{100, 400, 1600, 6400, 25000} {
			add(hybridjoin.Range, min(size, l.MaxProbeKeys))
		}
	}
	return all
}

// roughly cuts a number to two digits.
func roughly(x float64) int {
	unit := 1
	for x >= float64(100*unit) {
		unit *= 10
	}
	return int(x) / unit * unit
}

func or[T any](pinned *T, otherwise T) T {
	if pinned != nil {
		return *pinned
	}
	return otherwise
}
