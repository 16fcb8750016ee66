package enrich

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/monitor/tuner"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/cputime"
)

const noBottleneck = "none"

// A monitor looks at a run once a second: it works out rates, and lets the tuner learn.
type monitor struct {
	run    *run
	gauges []gauge

	mu         sync.Mutex // guards the rest, and the run's tuner
	looks      []look     // the last few, oldest first
	roundTrips [][]time.Duration
	ends       endOffsets // as the last survey saw them
	changes    [][]status.Change
	retunings  []int64
}

// A gauge is a stage with the meter of its work.
type gauge struct {
	status.Stage
	meter *meter
}

// A look is a run's totals at one moment.
type look struct {
	tuner.Sample
	committed status.Status // its counters
	busy      []time.Duration
	rests     int64
}

func newMonitor(r *run) *monitor {
	n := len(r.lookups)
	m := &monitor{run: r, changes: make([][]status.Change, n), retunings: make([]int64, n)}
	add := func(kind, name, detail string, meter *meter) {
		m.gauges = append(m.gauges, gauge{status.Stage{Name: strings.TrimSpace(kind + " " + name), Kind: kind, Detail: detail}, meter})
	}
	add("fetch", "", strings.Join(r.source.member.Topics, ", "), &r.source.busy)
	add("decode", "", "", &r.decode.busy)
	if r.join != nil {
		add("join", "", "", &r.join.busy)
	}
	for _, l := range r.lookups {
		add("lookup", l.Name.Value, "", &l.busy)
		add("master", l.Name.Value, l.Table.Value, &l.stalled)
		m.roundTrips = append(m.roundTrips, []time.Duration{l.roundTrip})
	}
	add("encode", "", "", &r.encode.busy)
	add("commit", "", cmp.Or(r.pipeline.config.Output.Table.Value, r.pipeline.config.Output.Topic.Value), &r.commit.busy)
	m.looks = []look{m.look()}
	m.run.tuner.Restart(m.looks[0].Sample)
	return m
}

// start runs the monitor, its surveys and the reports to other instances until stop is called.
func (m *monitor) start(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	every := func(interval time.Duration, f func(count int)) {
		wg.Go(func() {
			for count, tick := 1, time.Tick(interval); ; count++ {
				select {
				case <-tick:
					f(count)
				case <-ctx.Done():
					return
				}
			}
		})
	}
	every(time.Second, func(int) { m.tick() })
	every(3*time.Second, func(count int) { m.survey(ctx, count) })
	every(m.run.cluster.reportEvery(), func(int) { m.run.cluster.report(ctx) })
	return func() {
		cancel()
		wg.Wait()
		m.run.cluster.leave()
	}
}

func (m *monitor) look() look {
	r := m.run
	l := look{rests: r.source.rests.Load(), Sample: tuner.Sample{
		At: time.Now(), Records: r.decode.records.Load(), Batches: r.decode.batches.Load(),
		ProcessCPU: cputime.Process(),
		Stages:     []time.Duration{r.decode.busy.total(), r.encode.busy.total()}, Commit: r.commit.finished.total(),
	}}
	l.HostCPU, l.Stolen = cputime.Host()
	if r.join != nil {
		const inMemory = 1.4 // times what a tuple takes on disk
		joins := r.join.status()
		l.Stages = append(l.Stages, r.join.busy.total())
		l.Join = tuner.JoinSample{StateBytes: joins.MemoryBytes + int64(inMemory*float64(joins.DiskBytes)), DiskTime: r.join.disk.total()}
	}
	r.pipeline.counters.show(&l.committed)
	l.Done = l.committed.Records
	for _, g := range m.gauges {
		l.busy = append(l.busy, g.meter.total())
	}
	for i, s := range r.lookups {
		s.mu.Lock()
		l.Lookups = append(l.Lookups, tuner.LookupSample{
			Stats: s.join.Stats(), Held: s.admitted.Load(), PoolWait: s.table.PoolWait(), RoundTrip: slices.Min(m.roundTrips[i]),
			Table: s.survey.Table, Reuse: s.sampler.Reuse(), Spread: s.sampler.Spread(),
		})
		s.mu.Unlock()
	}
	return l
}

func (m *monitor) tick() {
	const kept = 3 // so rates are of the last two seconds
	m.mu.Lock()
	defer m.mu.Unlock()
	last := m.looks[len(m.looks)-1]
	now := m.look()
	_, lag := m.run.partitions(m.ends)
	now.Backlog = now.rests == last.rests && lag > 0 && last.Records > 0 && len(m.run.outages()) == 0
	m.looks = append(m.looks[max(0, len(m.looks)-kept+1):], now)
	m.apply(m.run.tuner.Observe(now.Sample))
	m.run.pipeline.history.add(pointBetween(&last, &now, lag))
}

func pointBetween(a, b *look, lag int64) status.Point {
	seconds := max(b.At.Sub(a.At).Seconds(), 1e-9)
	latency := b.committed.EndToEnd.Since(&a.committed.EndToEnd)
	return status.Point{
		At: b.At, Lag: lag, Rate: float64(b.Done-a.Done) / seconds, RowRate: float64(b.committed.Rows-a.committed.Rows) / seconds,
		LatencyP50: latency.Quantile(0.5), LatencyP99: latency.Quantile(0.99),
	}
}

func (m *monitor) show(s *status.Status) {
	m.mu.Lock()
	defer m.mu.Unlock()
	first := &m.looks[0]
	last := &m.looks[len(m.looks)-1]
	s.Partitions, s.Lag = m.run.partitions(m.ends)
	s.Point = pointBetween(first, last, s.Lag)
	s.At = time.Now()
	most := 0.0
	for i, g := range m.gauges {
		g.Busy = min(1, (last.busy[i]-first.busy[i]).Seconds()/max(last.At.Sub(first.At).Seconds(), 1e-9))
		s.Stages = append(s.Stages, g.Stage)
		if g.Busy > most && last.Backlog {
			s.Bottleneck = g.Name
			most = g.Busy
		}
	}
	model := m.run.tuner.Model()
	s.PredictedRate = model.Predict(m.run.tuner.Settings()).Rate
	for i := range m.run.lookups {
		s.Lookups = append(s.Lookups, m.showLookup(i, &model, s))
	}
}

// history keeps a point for each second of the last ten minutes.
type history struct {
	mu     sync.Mutex
	points []status.Point
}

func (h *history) add(p status.Point) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.points = append(h.points[max(0, len(h.points)-599):], p)
}

func (h *history) all() []status.Point {
	h.mu.Lock()
	defer h.mu.Unlock()
	return append([]status.Point{}, h.points...)
}
