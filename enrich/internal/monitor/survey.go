package monitor

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// Surveys ask the servers for what the stages do not learn in passing.
// A failure only leaves the last answer in place: outages are the stages' to report.

const surveyTimeout = 10 * time.Second

// surveyKafka is given the count of its calls.
func (m *Monitor) surveyKafka(ctx context.Context, count int) {
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	m.mu.Lock()
	known := m.logEnds
	hasUnowned := len(m.stallWatch.unowned) > 0
	m.mu.Unlock()

	// With lag or a pause the feeds may be full, and then they do not see the logs grow.
	// Without, a rarer look is enough to find a broker that keeps records back.
	const quietEvery = 3
	_, lag := partitionLags(m.stages.Source.Stats(), known)
	mayBeBehind := lag > 0 || hasUnowned || m.console.Paused.On()
	if mayBeBehind || count%quietEvery == 1 {
		m.surveyUnowned(ctx, m.surveyLogs(ctx))
	}
}

// surveyLogs asks where the logs end. For a partition whose leader does not answer, the last answer stays.
func (m *Monitor) surveyLogs(ctx context.Context) source.Ends {
	ends := source.Ends{}
	m.mu.Lock()
	maps.Copy(ends, m.logEnds)
	m.mu.Unlock()
	for _, topic := range m.topicsToSurvey(ctx, ends) {
		spans, err := m.sys.Kafka.EachSpan(ctx, topic)
		if m.plan.Pattern() != nil && (err == nil || errors.Is(err, conn.ErrUnknownTopic)) {
			gone := func(p kafka.Partition, _ int64) bool { return p.Topic == topic && int(p.Index) >= len(spans) }
			maps.DeleteFunc(ends, gone)
		}
		if err != nil {
			continue
		}
		for i, span := range spans {
			if span.Err == nil {
				ends[kafka.Partition{Topic: topic, Index: int32(i)}] = span.End
			}
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.logEnds = ends
	m.stages.Source.NoteEnds(ends)
	return ends
}

// topicsToSurvey includes, for a pattern, those of the last survey that are no longer listed.
func (m *Monitor) topicsToSurvey(ctx context.Context, known source.Ends) (names []string) {
	pattern := m.plan.Pattern()
	if pattern == nil {
		return m.plan.Topics()
	}
	topics, err := pattern.Find(ctx, m.sys.Kafka)
	if err != nil {
		return nil
	}
	var warnings []string
	if len(topics) == 0 {
		warnings = []string{pattern.NoMatch()}
	}
	m.console.Warn("topic_pattern", warnings)
	for _, topic := range topics {
		names = append(names, topic.Name)
	}
	for partition := range known {
		names = append(names, partition.Topic)
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// surveyLookups asks nothing while the pipeline is idle.
func (m *Monitor) surveyLookups(ctx context.Context, withStatistics bool) {
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	m.mu.Lock()
	busy := m.samples[0].Records != m.samples[len(m.samples)-1].Records
	m.mu.Unlock()
	if !busy {
		return
	}
	for _, l := range m.stages.Lookups {
		l.MeasureRoundTrip(ctx)
		if withStatistics {
			l.SurveyTable(ctx)
		}
	}
}
