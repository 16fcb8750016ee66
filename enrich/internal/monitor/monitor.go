package monitor

import (
	"context"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/monitor/tuner"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/api/status"
)

// A Monitor watches one run.
type Monitor struct {
	console *Console
	plan    *plan.Plan
	sys     plan.Systems
	stages  Stages
	clock   clockwork.Clock
	cluster *cluster

	mu        sync.Mutex // guards the rest
	tuner     *tuner.Tuner
	samples   []sample          // the last few, oldest first
	logEnds   source.Ends       // as the last survey saw them; replaced and never changed
	changes   [][]status.Change // by lookup: the last few
	retunings []int64           // by lookup

	stallWatch stallWatch
}

// NewMonitor returns the monitor of a run's stages. It takes over the tuner that gave them their first settings.
func (c *Console) NewMonitor(
	p *plan.Plan,
	sys plan.Systems,
	stages Stages,
	t *tuner.Tuner,
	clock clockwork.Clock,
) *Monitor {
	m := &Monitor{
		console:   c,
		plan:      p,
		sys:       sys,
		stages:    stages,
		clock:     clock,
		cluster:   newCluster(p.Config.Joins, sys.Store, stages, clock, c.log),
		tuner:     t,
		changes:   make([][]status.Change, len(p.Lookups)),
		retunings: make([]int64, len(p.Lookups)),
	}
	m.samples = []sample{m.takeSample()}
	t.Restart(m.samples[0].Sample)
	return m
}

// Run samples, surveys and reports until ctx ends. Each has its goroutine, so that a slow server holds up no other.
func (m *Monitor) Run(ctx context.Context) {
	var wg sync.WaitGroup
	every := func(interval time.Duration, f func()) {
		wg.Go(func() {
			ticker := m.clock.NewTicker(interval)
			defer ticker.Stop()
			for {
				select {
				case <-ticker.Chan():
					f()
				case <-ctx.Done():
					return
				}
			}
		})
	}
	every(time.Second, m.tick)
	surveys := 0
	every(3*time.Second, func() {
		surveys++
		m.surveyKafka(ctx, surveys)
	})
	lookupSurveys := 0
	every(3*time.Second, func() {
		const statisticsEvery = 100
		lookupSurveys++
		m.surveyLookups(ctx, lookupSurveys%statisticsEvery == 0)
	})
	every(m.cluster.reportEvery(), func() { m.cluster.report(ctx, m.console.Status().Point) })
	wg.Wait()
	m.cluster.leave()
}

func (m *Monitor) tick() {
	const kept = 3 // so rates are those of the last two seconds
	m.mu.Lock()
	defer m.mu.Unlock()
	last := m.samples[len(m.samples)-1]
	now := m.takeSample()
	_, lag := partitionLags(now.stats.source, m.logEnds)
	// Only a second in which the stages were never short of input shows what they can do.
	neverRested := now.stats.source.Rests == last.stats.source.Rests
	underWay := last.Records > 0 && len(m.outages(&now.stats)) == 0
	now.Backlog = neverRested && underWay && lag > 0
	m.samples = appendKeeping(m.samples, now, kept)
	m.apply(m.tuner.Observe(now.Sample))
	m.console.history.add(pointBetween(&last, &now, lag))
	m.watchStalls(&last, &now)
}
