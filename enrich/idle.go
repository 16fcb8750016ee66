package enrich

import (
	"context"
	"math"
	"time"

	"github.com/enrichd/enrichd/multijoin"
)

// A partition without records would hold its watermark back for ever, so `joins.idle` lets its stream time move on.

func (s *source) followClocks(ctx context.Context) error {
	for _, t := range s.tasks {
		if t.join != nil && t.followClock(s.plan.joins) {
			if err := s.send(ctx, t, t.emptyStep()); err != nil {
				return err
			}
		}
	}
	return nil
}

// followClock applies `idle`, and reports whether anything has changed.
// Only the broker's word counts as silence: an outage, a pause or an open transaction is none.
func (t *task) followClock(plan *joinPlan) (changed bool) {
	return plan.Idle > 0 && t.advanceSilent(plan, func(tr *track) time.Duration { return tr.silence(tr.feed.EmptyUntil(tr.Offset), plan.Idle) })
}

// advanceSilent advances the partitions that have been silent for `idle`. While others have records, they keep up with the slowest
// of those. When all are silent, event time goes on from the latest record as the clock does, until every window has closed.
// It never passes the clock itself.
func (t *task) advanceSilent(plan *joinPlan, silenceOf func(*track) time.Duration) (changed bool) {
	active := multijoin.MaxTime
	latest := multijoin.MinTime
	grace := time.Duration(0)
	silence := time.Duration(math.MaxInt64)
	for _, tr := range t.tracks {
		silent := silenceOf(tr)
		if isIdle := silent >= plan.Idle; isIdle != tr.isIdle {
			tr.isIdle = isIdle
			changed = true
		}
		if !tr.isIdle {
			active = min(active, tr.Time)
		}
		latest = max(latest, tr.latest)
		grace = max(grace, tr.stream.Grace)
		silence = min(silence, silent)
	}
	if latest == multijoin.MinTime {
		return changed
	}
	to := active
	if active == multijoin.MaxTime {
		to = latest + min(eventSpan(silence), eventSpan(grace)+plan.longest+1)
	}
	to = min(to, eventTime(time.Now().UnixMicro()))
	for _, tr := range t.tracks {
		if tr.isIdle && to > tr.Time {
			tr.advanceIdle(to, t.join.replayFrom[tr.index].Load())
			changed = true
		}
	}
	return changed
}

// longestGlance is the longest usual gap between two answers of the broker: a long poll and a tick, with time to spare.
const longestGlance = 1500 * time.Millisecond

// silence takes the latest time at which the log is known to have had nothing new, and returns for how long it has been
// seen so. A longer gap counts for next to nothing: producers that an outage has held up still have that time's records to send.
func (tr *track) silence(emptyAt time.Time, idle time.Duration) time.Duration {
	if !emptyAt.After(tr.heardAt) {
		return 0
	}
	if gap := min(emptyAt.Sub(tr.heardAt), emptyAt.Sub(tr.emptyAt)); gap > longestGlance {
		tr.heardAt = tr.heardAt.Add(gap - min(longestGlance, idle/10))
	}
	tr.emptyAt = emptyAt
	return emptyAt.Sub(tr.heardAt)
}
