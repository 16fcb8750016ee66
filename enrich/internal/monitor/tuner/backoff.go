package tuner

// A pace notices that the master has slowed down, and takes load off it: half as many probes
// for as long as it gets no better, and one more at a time afterwards.
//
// A master that stays slow becomes the usual one within a minute or two, as it may have been all along.
type pace struct {
	usualFixed, usualUnit float64
	slowdown              float64 // of the latest probes
	slowFor               int     // observations
}

const (
	slow      = 3
	recovered = 1.5
	// noticeable is a probe time below which a factor means no more than a busy scheduler.
	noticeable = 10e-3
	drift      = 1.03
)

// observe takes the mean time of some probes, the present round trip and their mean work.
func (p *pace) observe(took, fixed, work float64) {
	if p.usualFixed == 0 {
		p.usualFixed = fixed
	}
	unit := max(took-p.usualFixed, took/2) / max(1, work)
	if p.usualUnit == 0 {
		p.usualUnit = unit
	}
	p.slowdown = took / max(p.usualFixed+p.usualUnit*work, noticeable/slow)
	p.slowFor++
	if p.slowdown < slow {
		p.slowFor = 0
	}
	blend(&p.usualFixed, min(fixed, p.usualFixed*(2*drift-1)), 0.5)
	if p.slowdown < recovered {
		blend(&p.usualUnit, unit, 0.3)
	} else {
		p.usualUnit *= drift
	}
}

// probes returns how many may be in flight from now on.
func (p *pace) probes(now, most int) int {
	switch {
	case p.slowFor >= 2:
		p.slowFor = 0
		return max(1, now/2)
	case p.slowdown < recovered:
		return min(now+1, most)
	}
	return now
}
