package enrich

import (
	"cmp"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
)

func (p *Pipeline) status() status.Status {
	s := status.Status{
		Name: p.config.Name, Started: p.started, Paused: p.pause.on.Load(), Warnings: p.warnings.all(), Outages: []string{},
		Point: status.Point{At: time.Now()}, LatencyTarget: p.config.Latency.Seconds(), Bottleneck: noBottleneck,
		Stages: []status.Stage{}, Lookups: []status.Lookup{}, Partitions: []status.Partition{}, Members: []status.Member{},
		Memory: status.Memory{Limit: p.config.Memory, Components: []status.Component{}},
	}
	p.counters.show(&s)
	if r := p.current.Load(); r != nil {
		s.Outages, s.Waiting = r.outages(), r.source.waiter.count.Load()
		if r.join != nil {
			s.Joins = r.join.status()
		}
		r.showMemory(&s.Memory, s.Joins)
		r.monitor.show(&s)
		r.cluster.show(&s)
	} else if err := p.starting.Err(); err != nil {
		s.Outages = append(s.Outages, "starting: "+err.Error())
	} else {
		s.Outages = append(s.Outages, "starting")
	}
	s.Ready = len(s.Outages) == 0 && !s.Paused
	return s
}

func (r *run) outages() []string {
	all := []string{}
	add := func(what string, err error) {
		if err != nil {
			all = append(all, what+": "+err.Error())
		}
	}
	add("Kafka", cmp.Or(r.sys.kafka.Err(), r.source.outage.Err()))
	if r.sys.registry != nil {
		add("the schema registry", r.sys.registry.Outage())
	}
	add("the warehouse", r.sys.warehouse.Outage())
	for _, l := range r.lookups {
		add("lookup "+l.Name.Value, l.table.Outage())
	}
	if r.source.shown.Load() == nil {
		all = append(all, "joining the consumer group")
	}
	return all
}

func (r *run) showMemory(m *status.Memory, joins *status.Joins) {
	add := func(name string, budget int64, used *int64) {
		m.Components = append(m.Components, status.Component{Name: name, Budget: budget, Used: used})
	}
	add("fetch", int64(r.budget.fetch), nil)
	add("batches", int64(r.budget.batches), nil)
	if joins != nil {
		add("joins", joins.MemoryBudget, &joins.MemoryBytes)
	}
	if len(r.lookups) > 0 {
		add("probes", int64(r.budget.probes), nil)
	}
	for _, l := range r.lookups {
		stats := l.join.Stats()
		add("hot "+l.Name.Value, stats.Settings.HotBytes, &stats.HotBytes)
		add("waiting "+l.Name.Value, stats.Settings.WaitingBytes, &stats.WaitingBytes)
	}
	add("commit", int64(r.budget.commit), new(r.commit.queued.Load()))
}

// partitions gives each one's lag by the later of two ends: that of its last fetch, and the one given.
func (r *run) partitions(ends endOffsets) (all []status.Partition, lag int64) {
	all = []status.Partition{}
	for _, t := range r.source.visibleTasks() {
		for slot, partition := range t.partitions {
			end := ends[partition]
			for _, tr := range t.tracks {
				if fetched, _ := tr.feed.End(); tr.slot == slot {
					end = max(end, fetched)
				}
			}
			if r.ends != nil {
				end = r.ends[partition]
			}
			p := status.Partition{Topic: partition.Topic, Partition: partition.Index, Committed: t.lease.Committed(slot)}
			p.Lag = max(0, end-p.Committed)
			all = append(all, p)
			lag += p.Lag
		}
	}
	return all, lag
}
