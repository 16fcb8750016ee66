package tuner

// A backoff notices that the master has slowed down, and takes load off it: half as many probes
// for as long as it gets no better, and one more at a time afterwards.
//
// A master that stays slow becomes the usual one within a minute or two, as it may have been all along.
type backoff struct {
	usualFixed float64 // seconds for a round trip
	usualUnit  float64 // seconds for a unit of work
	slowdown   float64 // the time of the latest probes, as a multiple of the usual
	slowFor    int     // observations in a row
}

const (
	slowFactor      = 3   // a slowdown from which the master is slow
	recoveredFactor = 1.5 // a slowdown below which it has recovered
	// noticeable is the shortest probe time, in seconds, that can count as slow. A busy scheduler can cause less.
	noticeable = 10e-3
	// usualGrowth is the factor by which the usual times grow with each observation of a slow master.
	usualGrowth = 1.03
)

// observe takes the mean time of some probes, the present round trip and their mean work.
func (b *backoff) observe(took, fixed, work float64) {
	if b.usualFixed == 0 {
		b.usualFixed = fixed
	}
	unit := max(took-b.usualFixed, took/2) / max(1, work)
	if b.usualUnit == 0 {
		b.usualUnit = unit
	}
	b.slowdown = took / max(b.usualFixed+b.usualUnit*work, noticeable/slowFactor)
	b.slowFor++
	if b.slowdown < slowFactor {
		b.slowFor = 0
	}
	blend(&b.usualFixed, min(fixed, b.usualFixed*(2*usualGrowth-1)), 0.5)
	if b.slowdown < recoveredFactor {
		blend(&b.usualUnit, unit, 0.3)
	} else {
		b.usualUnit *= usualGrowth
	}
}

// probes returns how many may be in flight from now on.
func (b *backoff) probes(now, limit int) int {
	switch {
	case b.slowFor >= 2:
		b.slowFor = 0
		return max(1, now/2)
	case b.slowdown < recoveredFactor:
		return min(now+1, limit)
	}
	return now
}
