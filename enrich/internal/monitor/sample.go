package monitor

import (
	"time"

	"github.com/enrichd/enrichd/enrich/internal/decode"
	"github.com/enrichd/enrichd/enrich/internal/lookup"
	"github.com/enrichd/enrichd/enrich/internal/monitor/tuner"
	"github.com/enrichd/enrichd/enrich/internal/shape"
	"github.com/enrichd/enrichd/enrich/internal/sink"
	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/cputime"
)

// Stages are those of one run, in the order of the data.
type Stages struct {
	Source  *source.Source
	Decode  *decode.Stage
	Join    *streamjoin.Stage // nil with a single stream
	Shapes  []*shape.Stage    // of the plan's steps that are no lookups
	Lookups []*lookup.Stage
	Encode  *sink.Encoder
	Commit  *sink.Committer
}

// stageStats are the Stats of all stages at one moment.
type stageStats struct {
	source  source.Stats
	decode  decode.Stats
	join    streamjoin.Stats // zero with a single stream
	shapes  []shape.Stats
	lookups []lookup.Stats
	encode  sink.EncoderStats
	commit  sink.CommitStats
}

func (s *Stages) stats() stageStats {
	stats := stageStats{
		source: s.Source.Stats(),
		decode: s.Decode.Stats(),
		encode: s.Encode.Stats(),
		commit: s.Commit.Stats(),
	}
	if s.Join != nil {
		stats.join = s.Join.Stats()
	}
	for _, stage := range s.Shapes {
		stats.shapes = append(stats.shapes, stage.Stats())
	}
	for _, l := range s.Lookups {
		stats.lookups = append(stats.lookups, l.Stats())
	}
	return stats
}

// A sample is a run's totals at one moment. Rates are the differences between two.
type sample struct {
	tuner.Sample
	stats     stageStats
	committed sink.Totals
}

func (m *Monitor) takeSample() sample {
	stats := m.stages.stats()
	s := sample{stats: stats, committed: m.console.Counters.Totals()}
	s.Sample = tuner.Sample{
		At:         time.Now(), // real time, like the meters that it is set against
		Records:    stats.decode.Records,
		Batches:    stats.decode.Batches,
		Done:       s.committed.Records,
		ProcessCPU: cputime.Process(),
		Stages:     []time.Duration{stats.decode.Busy, stats.encode.Busy},
		Commit:     stats.commit.Finished,
	}
	s.HostCPU, s.Stolen = cputime.Host()
	if joins := stats.join.Joins; joins != nil {
		const inMemory = 1.4 // times what a tuple takes on disk
		s.Stages = append(s.Stages, stats.join.Busy)
		s.Join.StateBytes = joins.MemoryBytes + int64(inMemory*float64(joins.DiskBytes))
		s.Join.DiskTime = stats.join.Merging
	}
	for _, stage := range stats.shapes {
		s.Stages = append(s.Stages, stage.Busy)
	}
	for i, l := range stats.lookups {
		workload := m.stages.Lookups[i].Workload()
		s.Lookups = append(s.Lookups, tuner.LookupSample{
			Stats:     l.Join,
			Held:      l.AdmittedBytes,
			PoolWait:  l.PoolWait,
			RoundTrip: workload.RoundTrip,
			Table:     workload.Table,
			Reuse:     workload.Reuse,
			Spread:    workload.Spread,
		})
	}
	return s
}

// secondsBetween is never zero, so that it can divide.
func secondsBetween(a, b *sample) float64 { return max(b.At.Sub(a.At).Seconds(), 1e-9) }

func pointBetween(a, b *sample, lag int64) status.Point {
	seconds := secondsBetween(a, b)
	latency := b.committed.EndToEnd.Since(&a.committed.EndToEnd)
	return status.Point{
		At:         b.At,
		Lag:        lag,
		Rate:       float64(b.committed.Records-a.committed.Records) / seconds,
		RowRate:    float64(b.committed.Rows-a.committed.Rows) / seconds,
		LatencyP50: latency.Quantile(0.5),
		LatencyP99: latency.Quantile(0.99),
	}
}
