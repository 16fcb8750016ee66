package streamjoin

import (
	"math"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/multijoin"
)

// A partition without records would hold its watermark back for ever, so `joins.idle` lets its stream time move on.

// Watch starts the tracks' silence, when their fetching starts.
func (t *Task) Watch(now time.Time) {
	for _, tr := range t.tracks {
		tr.silence.reset(now)
	}
}

// AdvanceIdle applies `idle`, and reports whether anything has changed, which an EmptyStep must then tell the stage.
// emptyUntil returns the latest time at which the broker has said that a track has nothing more to read.
// Only that counts as silence: an outage, a pause or an open transaction is none.
func (t *Task) AdvanceIdle(now time.Time, emptyUntil func(track int) time.Time) (changed bool) {
	if t.plan.Idle <= 0 {
		return false
	}
	silences := make([]time.Duration, len(t.tracks))
	for i, tr := range t.tracks {
		silences[i] = tr.silence.observe(emptyUntil(i), t.plan.Idle)
	}
	return t.advanceSilent(now, silences)
}

// advanceSilent advances the tracks that have been silent for `idle`.
func (t *Task) advanceSilent(now time.Time, silences []time.Duration) (changed bool) {
	shortest := time.Duration(math.MaxInt64)
	for i, tr := range t.tracks {
		idle := silences[i] >= t.plan.Idle
		changed = changed || idle != tr.idle
		tr.idle = idle
		shortest = min(shortest, silences[i])
	}
	to := min(t.idleTarget(shortest), eventTime(now.UnixMicro())) // event time never passes the clock
	for i, tr := range t.tracks {
		if tr.idle && to > tr.Time {
			tr.advance(to, t.joiner.rebuildFrom[i].Load())
			changed = true
		}
	}
	return changed
}

// idleTarget returns the stream time for idle tracks. While others have records, they keep up with the slowest of
// those. When all are silent, time goes on from the latest record as the clock does, until every window has closed.
func (t *Task) idleTarget(shortestSilence time.Duration) eventTime {
	slowestActive := multijoin.MaxTime
	latest := multijoin.MinTime
	var grace time.Duration
	for _, tr := range t.tracks {
		if !tr.idle {
			slowestActive = min(slowestActive, tr.Time)
		}
		latest = max(latest, tr.latest)
		grace = max(grace, tr.stream.Grace)
	}
	switch {
	case latest == multijoin.MinTime: // no record has come, so there is no time to go on from
		return multijoin.MinTime
	case slowestActive != multijoin.MaxTime:
		return slowestActive
	}
	closesEveryWindow := plan.EventSpan(grace) + t.plan.Window + 1
	return latest + min(plan.EventSpan(shortestSilence), closesEveryWindow)
}

// longestUsualGap lies between two answers of a healthy broker: a long poll and a tick, with time to spare.
const longestUsualGap = 1500 * time.Millisecond

// A silenceTimer measures for how long a track has been seen to have no records.
type silenceTimer struct {
	start   time.Time // when it last had records, moved on by the time for which it has not been watched since
	emptyAt time.Time // when the broker last said that it had none
}

func (s *silenceTimer) reset(now time.Time) { s.start = now }

// observe takes the latest time at which the log is known to have had nothing new, and returns the silence so far.
// An unusual gap between two answers counts for next to nothing: producers that an outage has held up
// still have that time's records to send.
func (s *silenceTimer) observe(emptyAt time.Time, idle time.Duration) time.Duration {
	if !emptyAt.After(s.start) {
		return 0
	}
	gap := min(emptyAt.Sub(s.start), emptyAt.Sub(s.emptyAt))
	if gap > longestUsualGap {
		counted := min(longestUsualGap, idle/10)
		s.start = s.start.Add(gap - counted)
	}
	s.emptyAt = emptyAt
	return emptyAt.Sub(s.start)
}
