package monitor

import (
	"cmp"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/sink"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

// Status describes the pipeline as it is now.
func (c *Console) Status() status.Status {
	// Lists are never nil, which would be null in JSON.
	s := status.Status{
		Name:          c.file.Name,
		Started:       c.started,
		Paused:        c.Paused.On(),
		Warnings:      c.warnings.all(),
		Point:         status.Point{At: time.Now()},
		LatencyTarget: c.file.Latency.Seconds(),
		Bottleneck:    "none",
		Stages:        []status.Stage{},
		Lookups:       []status.Lookup{},
		Partitions:    []status.Partition{},
		Members:       []status.Member{},
		Memory:        status.Memory{Limit: c.file.Memory, Components: []status.Component{}},
	}
	totals := c.Counters.Totals()
	showTotals(&s, totals)
	s.Outputs = showOutputs(c.file, totals)
	if m := c.current.Load(); m != nil {
		m.show(&s)
	} else if err := c.Starting.Err(); err != nil {
		s.Outages = []string{"starting: " + err.Error()}
	} else {
		s.Outages = []string{"starting"}
	}
	if why := c.pausedFor.Load(); why != nil {
		s.Outages = append(s.Outages, *why)
	}
	s.Ready = len(s.Outages) == 0 && !s.Paused
	return s
}

func showTotals(s *status.Status, totals sink.Totals) {
	s.Records = totals.Records
	s.Rows = totals.Rows
	s.DeadLetters = map[string]int64{}
	for _, reason := range deadletter.Reasons {
		s.DeadLetters[string(reason)] = totals.DeadLetters[reason]
	}
	s.Skipped = map[string]int64{
		"tombstone":  totals.Skipped.Tombstones,
		"duplicate":  totals.Skipped.Duplicates,
		"where":      totals.Skipped.Where,
		"empty":      totals.Skipped.Empty,
		"on_miss":    totals.Skipped.Dropped,
		"filter":     totals.Skipped.Filtered,
		"superseded": totals.Skipped.Superseded,
		"conflict":   totals.Skipped.Conflicts,
	}
	s.EndToEnd = totals.EndToEnd
	s.InFlight = totals.InFlight
	s.Commits = totals.Commits
}

func (m *Monitor) show(s *status.Status) {
	stats := m.stages.stats()
	s.Outages = m.outages(&stats)
	s.Waiting = stats.source.Waiting
	s.Joins = stats.join.Joins
	s.Memory.Components = m.memoryComponents(&stats)
	m.showRates(s, &stats)
	s.Members = m.cluster.members(stats.source, s.Point)
}

// showRates adds all that comes from the samples and the tuner.
func (m *Monitor) showRates(s *status.Status, stats *stageStats) {
	m.mu.Lock()
	defer m.mu.Unlock()
	first := &m.samples[0]
	last := &m.samples[len(m.samples)-1]
	s.Partitions, s.Lag = partitionLags(stats.source, m.logEnds)
	s.Stalls = m.stallWatch.stalls
	s.Outages = append(s.Outages, describeStalls(s.Stalls)...)
	s.Point = pointBetween(first, last, s.Lag)
	s.At = time.Now()
	s.Stages = m.stageLoads(first, last)
	most := 0.0
	for _, stage := range s.Stages {
		if last.Backlog && stage.Busy > most { // without a backlog, nothing holds the pipeline back
			s.Bottleneck = stage.Name
			most = stage.Busy
		}
	}
	model := m.tuner.Model()
	s.PredictedRate = model.Predict(m.tuner.Settings()).Rate
	for i := range m.plan.Lookups {
		shown := m.showLookup(i, stats.lookups[i].Join, &model.Lookups[i])
		shown.Inserted = stats.lookups[i].Inserted
		shown.Tuning.PredictedRate = s.PredictedRate
		shown.Tuning.MeasuredRate = s.Rate
		s.Lookups = append(s.Lookups, shown)
	}
}

// outages returns all that keeps the run from being ready.
func (m *Monitor) outages(stats *stageStats) []string {
	all := []string{}
	add := func(what string, err error) {
		if err != nil {
			all = append(all, what+": "+err.Error())
		}
	}
	add("Kafka", cmp.Or(m.sys.Kafka.Err(), stats.source.Outage))
	if m.sys.Registry != nil {
		add("the schema registry", m.sys.Registry.Outage())
	}
	add("the warehouse", m.sys.Store.Outage())
	for i, l := range m.plan.Lookups {
		add("lookup "+l.ID, stats.lookups[i].Outage)
	}
	if !stats.source.Assigned {
		all = append(all, "joining the consumer group")
	}
	return all
}

func (m *Monitor) memoryComponents(stats *stageStats) (components []status.Component) {
	add := func(name string, budget int64, used *int64) {
		components = append(components, status.Component{Name: name, Budget: budget, Used: used})
	}
	budget := m.plan.Budget
	add("fetch", int64(budget.Fetch), nil)
	add("batches", int64(budget.AllBatches), nil)
	if joins := stats.join.Joins; joins != nil {
		add("joins", joins.MemoryBudget, &joins.MemoryBytes)
	}
	if len(m.plan.Lookups) > 0 {
		add("probes", int64(budget.AllProbes), nil)
	}
	for i, l := range m.plan.Lookups {
		join := &stats.lookups[i].Join
		add("hot "+l.ID, join.Settings.HotBytes, &join.HotBytes)
		add("waiting "+l.ID, join.Settings.WaitingBytes, &join.WaitingBytes)
	}
	add("commit", int64(budget.Commit), &stats.commit.QueuedBytes)
	return components
}

// lagOf goes by the later of two ends: that of the last fetch, and the surveyed one.
func lagOf(p source.PartitionStats, surveyed source.Ends) int64 {
	end := p.End
	if !p.FixedEnd {
		end = max(end, surveyed[p.Partition])
	}
	return max(0, end-p.Committed)
}

func partitionLags(stats source.Stats, surveyed source.Ends) (all []status.Partition, total int64) {
	all = []status.Partition{}
	for _, p := range stats.Partitions {
		lag := lagOf(p, surveyed)
		all = append(all, status.Partition{
			Topic:     p.Partition.Topic,
			Partition: p.Partition.Index,
			Committed: p.Committed,
			Lag:       lag,
		})
		total += lag
	}
	return all, total
}
