package enrich

import (
	"context"
	"maps"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
)

// survey asks the servers for what the stages do not learn in passing. It asks nothing while the pipeline is idle,
// and a failure only leaves the last answer in place: outages are the stages' to report.
func (m *monitor) survey(ctx context.Context, count int) {
	const keptRoundTrips, statisticsEvery = 4, 100
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	r := m.run
	m.mu.Lock()
	busy := m.looks[0].Records != m.looks[len(m.looks)-1].Records
	known := m.ends
	_, lag := r.partitions(known)
	m.mu.Unlock()

	if lag > 0 || r.pipeline.pause.on.Load() { // then the feeds may be full, and not see the log grow
		ends := endOffsets{}
		maps.Copy(ends, known)
		for _, stream := range r.pipeline.config.Streams {
			spans, err := r.sys.kafka.Spans(ctx, stream.Topic.Value)
			if err != nil {
				continue
			}
			for i, span := range spans {
				ends[kafka.Partition{Topic: stream.Topic.Value, Index: int32(i)}] = span.End
			}
		}
		m.mu.Lock()
		m.ends = ends
		m.mu.Unlock()
	}
	for i := 0; busy && i < len(r.lookups); i++ {
		l := r.lookups[i]
		if took, err := l.table.RoundTrip(ctx); err == nil {
			m.mu.Lock()
			m.roundTrips[i] = append(m.roundTrips[i][max(0, len(m.roundTrips[i])-keptRoundTrips+1):], took)
			m.mu.Unlock()
		}
		if count%statisticsEvery != 0 {
			continue
		}
		if survey, err := l.table.Survey(ctx); err == nil {
			l.mu.Lock()
			l.survey = survey
			l.mu.Unlock()
		}
	}
}
