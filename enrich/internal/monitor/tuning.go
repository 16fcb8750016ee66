package monitor

import (
	"runtime"
	"time"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/enrich/internal/monitor/tuner"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
	"github.com/enrichd/enrichd/multijoin"
)

// NewTuner returns a tuner that has the first settings for a plan's stages.
func (c *Console) NewTuner(p *plan.Plan, sys plan.Systems) *tuner.Tuner {
	var first tuner.Sample
	for _, l := range p.Lookups {
		first.Lookups = append(first.Lookups, tuner.LookupSample{Table: l.Survey.Table, RoundTrip: l.RoundTrip})
	}
	limits := tuner.Limits{
		Memory: p.Budget.Pool,
		Joins:  p.Join != nil,
		// The lookups share half of `latency`. The commit takes a quarter at most.
		Latency:        c.file.Latency / time.Duration(2*max(1, len(p.Lookups))),
		Connections:    c.file.Postgres.MaxConnections,
		Cores:          float64(runtime.GOMAXPROCS(0)),
		HostCores:      float64(runtime.NumCPU()),
		LocalMaster:    sys.Master != nil && sys.Master.Local(),
		LocalWarehouse: sys.Store != nil && sys.Store.Local(),
	}
	return tuner.New(limits, c.pins.ofLookups(), first)
}

// JoinSettings returns the first settings of a stream join: the user's, with the memory that a tuner gives it.
func (c *Console) JoinSettings(t *tuner.Tuner) multijoin.Settings {
	settings := c.pins.ofJoin()
	settings.Memory = t.JoinMemory()
	return settings
}

// apply carries the tuner's decisions out. The caller holds the monitor's lock.
func (m *Monitor) apply(changes []tuner.Change) {
	const kept = 20
	m.applyJoinMemory(changes)
	for _, c := range changes {
		i := c.Lookup
		s := c.Settings
		m.stages.Lookups[i].Tune(s)
		change := status.Change{At: time.Now(), Settings: showSettings(s), Reason: c.Reason}
		m.changes[i] = appendKeeping(m.changes[i], change, kept)
		m.retunings[i]++
		m.console.log.Info("tuning",
			"lookup", m.plan.Lookups[i].ID,
			"hot_bytes", bytesize.Format(s.HotBytes),
			"waiting_bytes", bytesize.Format(s.WaitingBytes),
			"probe", s.Probe,
			"probe_rows", s.ProbeRows,
			"probes", s.Probes,
			"reason", c.Reason)
	}
}

func (m *Monitor) applyJoinMemory(changes []tuner.Change) {
	join := m.stages.Join
	memory := m.tuner.JoinMemory()
	if join == nil || join.Settings().Memory == memory {
		return
	}
	join.Tune(func(s *multijoin.Settings) { s.Memory = memory })
	// It has changed for the lookups' reason, or else because the pool is split anew.
	reason := m.tuner.Split()
	if len(changes) > 0 {
		reason = changes[0].Reason
	}
	m.console.log.Info("tuning the stream joins", "memory", bytesize.Format(memory), "reason", reason)
}

func showSettings(s hybridjoin.Settings) status.Settings {
	return status.Settings{
		HotBytes:     s.HotBytes,
		WaitingBytes: s.WaitingBytes,
		Probe:        string(s.Probe),
		ProbeRows:    s.ProbeRows,
		Probes:       s.Probes,
	}
}

// showLookup describes a lookup, but for the pipeline's rates. The caller holds the monitor's lock.
func (m *Monitor) showLookup(i int, stats hybridjoin.Stats, model *costmodel.Lookup) status.Lookup {
	settings := m.tuner.Settings()[i]
	probes := func(kind hybridjoin.ProbeKind, totals hybridjoin.ProbeStats, cost costmodel.ProbeCost) status.Probes {
		size := float64(settings.ProbeRows)
		return status.Probes{
			Count:        totals.Probes,
			Rows:         totals.Rows,
			Keys:         totals.Keys,
			Seconds:      totals.Time.Seconds(),
			FixedSeconds: cost.Fixed,
			RowSeconds:   cost.PerUnit * model.Work(kind, size) / size,
		}
	}
	first := &m.samples[0].Lookups[i]
	last := &m.samples[len(m.samples)-1].Lookups[i]
	return status.Lookup{
		Name:          m.plan.Lookups[i].ID,
		Table:         m.plan.Lookups[i].Table.Value,
		Tuples:        stats.Tuples,
		Hits:          stats.Hits,
		WaitingTuples: stats.WaitingTuples,
		HitRatio:      float64(last.Hits-first.Hits) / float64(max(1, last.Tuples-first.Tuples)),
		Retunings:     m.retunings[i],
		Changes:       append([]status.Change{}, m.changes[i]...),
		Probes: map[string]status.Probes{
			string(hybridjoin.Keys):  probes(hybridjoin.Keys, stats.Keys, model.Keys),
			string(hybridjoin.Range): probes(hybridjoin.Range, stats.Range, model.Range),
		},
		Tuning: status.Tuning{
			Settings: showSettings(settings),
			Pinned:   pinnedNames(model.Pins),
			Ranges:   model.Table.Ranges,
		},
	}
}

func pinnedNames(pins costmodel.Pins) []string {
	names := []string{}
	add := func(name string, pinned bool) {
		if pinned {
			names = append(names, name)
		}
	}
	add("hot_bytes", pins.HotBytes != nil)
	add("waiting_bytes", pins.WaitingBytes != nil)
	add("probe", pins.Probe != nil)
	add("probe_rows", pins.ProbeRows != nil)
	return names
}
