package costmodel

import (
	"slices"

	"github.com/enrichd/enrichd/hybridjoin"
)

// minHSBytes is the smallest H_S that the model chooses.
const minHSBytes = 64 << 10

// Optimise returns the settings that are worth most, within Memory and the pins.
//
// The lookups start with equal shares of the memory that is not pinned. Then a sixteenth of it at a time moves from
// the lookup that loses least to the one that gains most, for as long as that is a gain.
func (p *Pipeline) Optimise() []hybridjoin.Settings {
	const steps = 16
	free, sharers := p.unpinned()
	step := free / int64(steps*max(1, (len(sharers)+3)/4)) // finer with more than four lookups
	shares := make([]int64, len(p.Lookups))
	for _, i := range sharers {
		shares[i] = free / int64(len(sharers))
	}
	settings := make([]hybridjoin.Settings, len(p.Lookups))
	for i, l := range p.Lookups {
		settings[i] = hybridjoin.Settings{WaitingBytes: max(shares[i], minHSBytes), ProbeRows: 1000, Probes: l.Probes}
	}
	for i := range settings {
		settings[i], _ = p.best(settings, i, shares[i])
	}
	for moves := 0; len(sharers) > 1 && moves < 2*steps; moves++ {
		from, to, found := p.bestMove(settings, sharers, shares, step)
		if !found {
			break
		}
		shares[from] -= step
		shares[to] += step
		settings[from], _ = p.best(settings, from, shares[from])
		settings[to], _ = p.best(settings, to, shares[to])
	}
	return settings
}

// unpinned returns the memory that the pins leave, and the lookups that share it.
func (p *Pipeline) unpinned() (free int64, sharers []int) {
	free = p.Memory
	for i, l := range p.Lookups {
		free -= or(l.Pins.HotBytes, 0) + or(l.Pins.WaitingBytes, 0)
		if l.Pins.HotBytes == nil || l.Pins.WaitingBytes == nil {
			sharers = append(sharers, i)
		}
	}
	return max(0, free), sharers
}

// bestMove finds the two lookups between which a step of memory gains most, if any gains more than a thousandth.
func (p *Pipeline) bestMove(
	settings []hybridjoin.Settings, sharers []int, shares []int64, step int64,
) (from, to int, found bool) {
	withLess := make([]float64, len(settings)) // the pipeline's worth, if a lookup had a step less
	withMore := make([]float64, len(settings))
	for _, i := range sharers {
		_, withMore[i] = p.best(settings, i, shares[i]+step)
		if shares[i]-step >= minHSBytes {
			_, withLess[i] = p.best(settings, i, shares[i]-step)
		}
	}
	now := p.Worth(settings)
	bestGain := now / 1000
	for _, a := range sharers {
		for _, b := range sharers {
			gain := withLess[a] + withMore[b] - 2*now
			if a != b && gain > bestGain {
				from = a
				to = b
				bestGain = gain
				found = true
			}
		}
	}
	return from, to, found
}

// Worth is what Optimise maximises: the rate that is predicted within Latency, and up to 3% more for sparing the
// master. That bonus decides for H_R where the rate hardly depends on it, as while the stream is slow.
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
// It also returns what the pipeline is then worth.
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
			// The demand depends on the rate, and the rate on the demand. Two rounds come close enough.
			demands[i] = p.demand(i, s, rate)
			demands[i] = p.demand(i, s, p.rate(demands))
			if w := worth(p.rate(demands), otherHits+demands[i].flow.HitRatio, len(settings)); w > most {
				best = s
				most = w
			}
		}
	}
	// Memory that H_S could use only by holding tuples longer than Latency goes to an H_R that wants more,
	// or stays unused.
	if l.Pins.WaitingBytes == nil {
		f := p.demand(i, best, most).flow
		usable := int64(1.1 * f.Window * (l.TupleBytes + f.KeysPerTuple*l.KeyBytes))
		best.WaitingBytes = max(minHSBytes, min(best.WaitingBytes, usable))
		if l.Pins.HotBytes == nil && best.HotBytes >= part(memory, mostHot) {
			best.HotBytes = max(best.HotBytes, part(memory-best.WaitingBytes, 1))
		}
	}
	return best, most
}

// splits returns ways to divide memory between H_R and H_S, each with a probe for all the keys that wait.
func (l *Lookup) splits(memory int64) (all []hybridjoin.Settings) {
	add := func(hot, hs int64) {
		all = append(all, hybridjoin.Settings{
			HotBytes:     or(l.Pins.HotBytes, hot),
			WaitingBytes: or(l.Pins.WaitingBytes, max(hs, minHSBytes)),
			Probe:        hybridjoin.Keys,
			ProbeRows:    maxProbeRows,
			Probes:       l.Probes,
		})
	}
	if l.Pins.HotBytes != nil {
		add(0, memory)
		return all
	}
	for _, share := range []float64{0, 1.0 / 64, 1.0 / 16, 1.0 / 8, 1.0 / 4, 3.0 / 8, 1.0 / 2, 5.0 / 8, 3.0 / 4, mostHot} {
		hot := part(memory, share)
		add(hot, hsMemory(memory, hot))
	}
	if l.Pins.WaitingBytes != nil {
		add(memory, 0)
	}
	return all
}

// part returns a share of some memory in whole pages.
func part(memory int64, share float64) int64 { return int64(share*float64(memory)) &^ 0xFFF }

const maxProbeRows = 1_000_000

// mostHot is the largest share of memory for H_R, and leaves H_S a margin. Beyond it H_R gains a few percent at
// best, and a short H_S loses more to every brief stall than the model knows.
const mostHot = 7.0 / 8

// probes returns s with each kind and size of probe that is worth trying,
// given the largest probe for keys that there could be.
func (l *Lookup) probes(s hybridjoin.Settings, largest iteration) (all []hybridjoin.Settings) {
	add := func(kind hybridjoin.ProbeKind, size float64) {
		s.Probe = kind
		s.ProbeRows = or(l.Pins.ProbeRows, roughly(min(max(size, 64), maxProbeRows)))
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

// or returns what is pinned, if anything is.
func or[T any](pinned *T, otherwise T) T {
	if pinned != nil {
		return *pinned
	}
	return otherwise
}
