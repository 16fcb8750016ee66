package monitor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/source"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A stall is found by its effect alone: a log goes further than its checkpoint, and the checkpoint stands still. So it
// needs no stage to notice that anything is wrong. The ends of the logs are surveyed apart from the fetching, which may
// be what is at fault. Only afterwards are the stages asked for a cause; see blocker.go.

const (
	stallAfter = 30 * time.Second
	// hangsAfter is the longest that Kafka lets a transaction last by default. Until then an open one is a warning,
	// since some producers keep each transaction open for minutes.
	hangsAfter = 15 * time.Minute
)

// A standstill is a partition's checkpoint, and since when records have been due at it.
type standstill struct {
	committed int64
	since     time.Time
	open      bool // they lie behind an open transaction
}

// A stallWatch times the standstills. The monitor's lock guards it.
type stallWatch struct {
	standing map[kafka.Partition]standstill
	unowned  []source.PartitionStats // as of the last survey
	stalls   []status.Stall
	loggedAt time.Time
}

// watchStalls is called once a second, under the lock.
func (m *Monitor) watchStalls(last, now *sample) {
	w := &m.stallWatch
	at := m.clock.Now()
	partitions := w.withUnowned(now.stats.source.Partitions)
	if m.console.Paused.On() {
		partitions = nil
	}
	working := m.workingTasks(last, now)
	limit := max(stallAfter, 2*m.plan.Config.Latency)

	standing := map[kafka.Partition]standstill{}
	var stalls []status.Stall
	var warnings []string
	for _, p := range partitions {
		lag := lagOf(p, m.logEnds)
		endUnknown := p.Obstacle != nil && !p.FixedEnd // so records may be due
		open := lag == 0 && p.OpenTransaction && !endUnknown
		due := lag > 0 || endUnknown || open
		// A join leaves a partition alone while it is ahead of the others in event time.
		waitsItsTurn := working[p.Task] && p.Unread > 0 && p.Obstacle == nil
		if !due || waitsItsTurn {
			continue
		}
		s, known := w.standing[p.Partition]
		if !known || s.committed != p.Committed || s.open != open {
			s = standstill{committed: p.Committed, since: at, open: open}
		}
		standing[p.Partition] = s

		length := at.Sub(s.since)
		switch {
		case length < limit:
		case open && length < hangsAfter:
			warnings = append(warnings, fmt.Sprintf("%v waits for %s", p.Partition, openTransaction(p)))
		default:
			stall := status.Stall{Topic: p.Partition.Topic, Partition: p.Partition.Index, Lag: lag, Seconds: length.Seconds()}
			stall.WaitsFor, stall.Detail = m.blockerOf(p, &now.stats)
			stalls = append(stalls, stall)
		}
	}
	w.standing = standing
	m.console.Warn("open transactions", warnings)
	m.logStalls(stalls, at)
	w.stalls = stalls
}

// withUnowned allows for a partition that this instance has been given since the last survey.
func (w *stallWatch) withUnowned(own []source.PartitionStats) []source.PartitionStats {
	all := slices.Clone(own)
	for _, p := range w.unowned {
		if !slices.ContainsFunc(own, func(mine source.PartitionStats) bool { return mine.Partition == p.Partition }) {
			all = append(all, p)
		}
	}
	return all
}

// workingTasks returns the tasks of a stream join that have committed offsets or results between two samples.
func (m *Monitor) workingTasks(last, now *sample) map[int32]bool {
	if m.plan.Join == nil {
		return nil
	}
	before := map[kafka.Partition]int64{}
	for _, p := range last.stats.source.Partitions {
		before[p.Partition] = p.Committed
	}
	// Results are not counted by task. They hold up the reading only if they keep the source waiting.
	resultsFlow := now.committed.Rows > last.committed.Rows && now.stats.source.Blocked
	working := map[int32]bool{}
	for _, p := range now.stats.source.Partitions {
		working[p.Task] = working[p.Task] || resultsFlow || p.Committed != before[p.Partition]
	}
	return working
}

// logStalls logs new stalls at once, and those that last every half minute.
func (m *Monitor) logStalls(stalls []status.Stall, at time.Time) {
	w := &m.stallWatch
	switch {
	case len(stalls) > len(w.stalls), len(stalls) > 0 && at.Sub(w.loggedAt) >= stallAfter:
		w.loggedAt = at
		for _, line := range describeStalls(stalls) {
			m.console.log.Error(line)
		}
	case len(stalls) == 0 && len(w.stalls) > 0:
		m.console.log.Info("no partition is stalled any more")
	}
}

// describeStalls gives a line for each cause, since a thousand partitions may have the same.
func describeStalls(stalls []status.Stall) (lines []string) {
	const mostLines, mostNames = 10, 5
	var details []string
	byDetail := map[string][]status.Stall{}
	for _, s := range stalls {
		if byDetail[s.Detail] == nil {
			details = append(details, s.Detail)
		}
		byDetail[s.Detail] = append(byDetail[s.Detail], s)
	}
	for _, detail := range details[:min(len(details), mostLines)] {
		alike := byDetail[detail]
		var names []string
		for _, s := range alike[:min(len(alike), mostNames)] {
			names = append(names, kafka.Partition{Topic: s.Topic, Index: s.Partition}.String())
		}
		if more := len(alike) - len(names); more > 0 {
			names = append(names, fmt.Sprintf("and %d more", more))
		}
		lines = append(lines, fmt.Sprintf("stalled: nothing of %s has been committed for %.0f s; it waits for %s",
			strings.Join(names, ", "), alike[0].Seconds, detail))
	}
	if more := len(details) - len(lines); more > 0 {
		lines = append(lines, fmt.Sprintf("stalled: /api/v1/status lists the partitions with %d more causes", more))
	}
	return lines
}

// surveyUnowned finds the partitions that no instance reads, whose stall no other would report.
func (m *Monitor) surveyUnowned(ctx context.Context, ends source.Ends) {
	unowned, err := m.stages.Source.Unowned(ctx, ends, m.cluster.tasksOfOthers())
	if err != nil {
		return
	}
	slices.SortFunc(unowned, func(a, b source.PartitionStats) int {
		return cmp.Or(cmp.Compare(a.Partition.Topic, b.Partition.Topic), cmp.Compare(a.Partition.Index, b.Partition.Index))
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stallWatch.unowned = unowned
}
