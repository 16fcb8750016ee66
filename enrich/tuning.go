package enrich

import (
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/enrich/internal/monitor/tuner"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
	"github.com/enrichd/enrichd/multijoin"
)

// pins are the lookups' pins and the joins' settings, from the file and then from HTTP. They outlast a run, but not the process.
type pins struct {
	mu    sync.Mutex
	all   []costmodel.Pins
	joins multijoin.Settings
}

func configuredPins(c *config.Pipeline) (all []costmodel.Pins) {
	for _, l := range c.Lookups {
		t := l.Tuning
		all = append(all, costmodel.Pins{HotBytes: t.HotBytes, WaitingBytes: t.WaitingBytes, Probe: (*hybridjoin.ProbeKind)(t.Probe), ProbeRows: t.ProbeRows})
	}
	return all
}

func (p *pins) get() []costmodel.Pins {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.all)
}

func (p *pins) set(lookup int, pins costmodel.Pins) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.all[lookup] = pins
}

func (p *pins) joinSettings() multijoin.Settings {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.joins
}

func (p *pins) setJoins(settings multijoin.Settings) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.joins = settings
}

func newTuner(p *Pipeline, sys *systems, plan *plan, b budget) *tuner.Tuner {
	var first tuner.Sample
	for _, l := range plan.lookups {
		first.Lookups = append(first.Lookups, tuner.LookupSample{Table: l.survey.Table, RoundTrip: l.roundTrip})
	}
	// The lookups share half of `latency`. The commit takes a quarter at most.
	latency := p.config.Latency / time.Duration(2*max(1, len(plan.lookups)))
	return tuner.New(tuner.Limits{
		Memory: b.pool, Joins: plan.joins != nil, Latency: latency, Connections: p.config.Postgres.MaxConnections,
		Cores: float64(runtime.GOMAXPROCS(0)), HostCores: float64(runtime.NumCPU()),
		LocalMaster: sys.master != nil && sys.master.Local(), LocalWarehouse: sys.warehouse != nil && sys.warehouse.Local(),
	}, p.pins.get(), first)
}

// apply carries the tuner's decisions out. It and showLookup need the monitor's lock.
func (m *monitor) apply(changes []tuner.Change) {
	const kept = 20
	if join, memory := m.run.join, m.run.tuner.JoinMemory(); join != nil && join.settings().Memory != memory {
		join.tune(func(s *multijoin.Settings) { s.Memory = memory })
		m.run.pipeline.log.Info("tuning the stream joins", "memory", bytesize.Format(memory), "reason", m.joinReason(changes))
	}
	for _, c := range changes {
		l := m.run.lookups[c.Lookup]
		s := c.Settings
		l.join.Tune(s)
		past := m.changes[c.Lookup]
		m.changes[c.Lookup] = append(past[max(0, len(past)-kept+1):], status.Change{At: time.Now(), Settings: showSettings(s), Reason: c.Reason})
		m.retunings[c.Lookup]++
		m.run.pipeline.log.Info("tuning", "lookup", l.Name.Value, "hot_bytes", bytesize.Format(s.HotBytes), "waiting_bytes", bytesize.Format(s.WaitingBytes),
			"probe", s.Probe, "probe_rows", s.ProbeRows, "probes", s.Probes, "reason", c.Reason)
	}
}

// joinReason says why the stream joins' memory has changed: for the lookups' reason, or else because the pool is split anew.
func (m *monitor) joinReason(changes []tuner.Change) string {
	if len(changes) > 0 {
		return changes[0].Reason
	}
	return m.run.tuner.Split()
}

func showSettings(s hybridjoin.Settings) status.Settings {
	return status.Settings{HotBytes: s.HotBytes, WaitingBytes: s.WaitingBytes, Probe: string(s.Probe), ProbeRows: s.ProbeRows, Probes: s.Probes}
}

func (m *monitor) showLookup(i int, model *costmodel.Pipeline, s *status.Status) status.Lookup {
	stage := m.run.lookups[i]
	measured := &model.Lookups[i]
	settings := m.run.tuner.Settings()[i]
	stats := stage.join.Stats()
	first := &m.looks[0].Lookups[i]
	last := &m.looks[len(m.looks)-1].Lookups[i]
	probes := func(kind hybridjoin.ProbeKind, totals hybridjoin.ProbeStats, cost costmodel.ProbeCost) status.Probes {
		size := float64(settings.ProbeRows)
		return status.Probes{
			Count: totals.Probes, Rows: totals.Rows, Keys: totals.Keys, Seconds: totals.Time.Seconds(),
			FixedSeconds: cost.Fixed, RowSeconds: cost.PerUnit * measured.Work(kind, size) / size,
		}
	}
	l := status.Lookup{
		Name: stage.Name.Value, Table: stage.Table.Value, Tuples: stats.Tuples, Hits: stats.Hits, WaitingTuples: stats.WaitingTuples,
		HitRatio:  float64(last.Hits-first.Hits) / float64(max(1, last.Tuples-first.Tuples)),
		Retunings: m.retunings[i], Changes: append([]status.Change{}, m.changes[i]...),
		Probes: map[string]status.Probes{
			string(hybridjoin.Keys):  probes(hybridjoin.Keys, stats.Keys, measured.Keys),
			string(hybridjoin.Range): probes(hybridjoin.Range, stats.Range, measured.Range),
		},
		Tuning: status.Tuning{Settings: showSettings(settings), Pinned: []string{}, Ranges: measured.Table.Ranges, PredictedRate: s.PredictedRate, MeasuredRate: s.Rate},
	}
	pins := measured.Pins
	for j, pinned := range []bool{pins.HotBytes != nil, pins.WaitingBytes != nil, pins.Probe != nil, pins.ProbeRows != nil} {
		if pinned {
			l.Tuning.Pinned = append(l.Tuning.Pinned, [...]string{"hot_bytes", "waiting_bytes", "probe", "probe_rows"}[j])
		}
	}
	return l
}
