package costmodel

import (
	"cmp"
	"math"

	"github.com/enrichd/enrichd/hybridjoin"
)

// A Pipeline is lookups in a row, with what surrounds them.
type Pipeline struct {
	Lookups []Lookup

	Memory      int64   // for H_R and H_S of all lookups
	Latency     float64 // the longest that a tuple may spend in one lookup
	Connections int     // to the master, for all lookups

	Cores      float64 // that this process may use; zero means 1
	HostCores  float64 // of the machine; zero means Cores
	RecordCost float64 // c_S + c_O: this process's processor time for a record, outside the joins
	HostCost   float64 // the warehouse's processor time for a record, if it is on this machine
	StageCost  float64 // the time for a record in the slowest stage that is no lookup
	// Efficiency is the rate measured over the rate predicted without it. Zero means 1.
	Efficiency float64
}

// A Prediction is what the model expects of some settings.
type Prediction struct {
	Rate  float64 // μ: input records, while there are always more
	Flows []Flow  // by lookup
}

// A Flow is how tuples pass one lookup.
type Flow struct {
	HitRatio       float64 // w_N / (w_N + w_S)
	TuplesPerProbe float64 // w_N + w_S
	KeysPerTuple   float64 // that probes resolve
	Window         float64 // the tuples that H_S spans
}

// softness is the order of the norm that joins the bounds. With two equal bounds the rate is 0.84 of either.
const softness = 4

// A demand is what one lookup asks of each resource for an input record, in seconds.
type demand struct {
	process float64 // processor time in this process
	master  float64 // time on a connection
	host    float64 // the master's processor time on this machine
	own     float64 // the bounds that are this lookup's alone, raised to softness and summed
	flow    Flow
}

// Predict takes settings for each lookup, and no more. A backlog fills H_S, however long its tuples then wait.
func (p *Pipeline) Predict(settings []hybridjoin.Settings) Prediction {
	return p.predictAt(settings, math.Inf(1))
}

// predictInTime is like Predict, without the part of each H_S that would hold tuples for longer than Latency.
func (p *Pipeline) predictInTime(settings []hybridjoin.Settings) Prediction {
	// How many tuples fit in Latency depends on the rate, so the first round starts from the rate without lookups.
	first := p.predictAt(settings, p.rate(nil))
	return p.predictAt(settings, first.Rate)
}

func (p *Pipeline) predictAt(settings []hybridjoin.Settings, rate float64) Prediction {
	demands := make([]demand, len(settings))
	flows := make([]Flow, len(settings))
	for i, s := range settings {
		demands[i] = p.demand(i, s, rate)
		flows[i] = demands[i].flow
	}
	return Prediction{p.rate(demands), flows}
}

// longest returns the most tuples that a lookup's H_S should span at some rate. A pinned size overrules Latency.
func (p *Pipeline) longest(l *Lookup, rate float64) float64 {
	if l.Pins.WaitingBytes != nil || math.IsInf(rate, 1) {
		return math.Inf(1)
	}
	return p.Latency * rate * l.Tuples
}

func (p *Pipeline) demand(i int, s hybridjoin.Settings, rate float64) demand {
	l := &p.Lookups[i]
	cost := l.Range
	ranged := s.Probe == hybridjoin.Range && l.Table.Ranges
	if !ranged {
		cost = l.Keys
		s.Probe = hybridjoin.Keys
	}
	it := l.flow(s, p.longest(l, rate))
	perRecord := l.Tuples / it.tuples() // iterations
	work := cost.PerUnit * l.Work(s.Probe, it.size)
	probe := cost.Fixed + work // c_I/O

	// The rest of a long round trip is spent on the wire. Among other work, with cold caches,
	// a probe's fixed part takes twice its best time.
	const mostFixedWork, cold = 300e-6, 2
	loop := perRecord * it.loop(l.Costs, s.HotBytes > 0, ranged)
	d := demand{
		process: loop + perRecord*it.size*l.Costs.Load + l.Tuples*l.Costs.Holding(it.window*l.TupleBytes),
		master:  perRecord * probe,
		host:    perRecord * l.HostShare * (work + cold*min(cost.Fixed, mostFixedWork)),
		flow: Flow{
			HitRatio:       it.hits / it.tuples(),
			TuplesPerProbe: it.tuples(),
			KeysPerTuple:   it.keys / it.tuples(),
			Window:         it.window,
		},
	}
	// A tuple holds its place in H_S while its probe fills and while that runs. The queues around the lookup hide
	// half of the filling. A probe for keys is launched only when it is full, so an H_S with room for fewer than two
	// runs one at a time.
	inUse := it.window
	if !ranged {
		inUse = max(it.tuples(), it.window-it.tuples())
	}
	inHS := (p.StageCost*it.tuples()/2 + probe*l.Tuples) / inUse
	d.own = soft(loop) + soft(max(inHS, d.master/float64(max(1, s.Probes))))
	return d
}

// soft raises x to the power softness.
func soft(x float64) float64 { return x * x * x * x }

// rate is the smooth minimum of the rates that each resource allows.
func (p *Pipeline) rate(demands []demand) float64 {
	sum := demand{process: p.RecordCost, host: p.HostCost, own: soft(p.StageCost)}
	for _, d := range demands {
		sum.process += d.process
		sum.master += d.master
		sum.host += d.host
		sum.own += d.own
	}
	cores := cmp.Or(p.Cores, 1)
	processors := max(sum.process/cores, (sum.process+sum.host)/cmp.Or(p.HostCores, cores))
	total := sum.own + soft(processors)
	if len(demands) > 1 {
		total += soft(sum.master / float64(max(1, p.Connections)))
	}
	rate := 1 / math.Pow(total, 1.0/softness)
	if p.Efficiency > 0 {
		rate *= p.Efficiency
	}
	return rate
}
