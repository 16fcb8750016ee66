package enrich

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/warehouse"
	"github.com/enrichd/enrichd/multijoin"
)

// A task is partitions that are read under one lease: one partition, or those of a stream join.
// Others may read its id, partitions and lease and its tracks' feeds and slots; the rest is the source's.
type task struct {
	id         int32
	partitions []kafka.Partition // as in the lease
	lease      *warehouse.Lease
	tracks     []*track
	join       *joinTask // nil without a stream join
	settling   bool      // the join has been told that all is read
}

// A track is one stream's reading of one partition.
type track struct {
	stream    *streamPlan
	partition kafka.Partition
	index     int // in the task
	slot      int // of the partition in the lease
	feed      *kafka.Feed
	committed int64 // at the start: what lies before is replayed
	trackClock
	heardAt time.Time // when it last had records, and later by the time for which it has not been watched since
	emptyAt time.Time // when the broker last said that it had none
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

// whole reports whether a task has been assigned all its partitions among those that exist. The group leaves out a
// topic that it could not see, and rebalances once it does. A join must wait for that, or it would forget the topic's windows.
func (s *source) whole(id int32, assigned []kafka.Partition, existing map[kafka.Partition]warehouse.Checkpoint) bool {
	for partition := range existing {
		if s.member.TaskOf(partition) == id && !slices.Contains(assigned, partition) {
			return false
		}
	}
	return true
}

func (t *task) close() {
	t.lease.End()
	for _, tr := range t.tracks {
		tr.feed.Close()
	}
}

// inStep returns the tracks with the one that is furthest behind in event time first. Reading
// in that order keeps a backlog from filling the join with records whose partners are far off.
func (t *task) inStep() []*track {
	if len(t.tracks) == 1 {
		return t.tracks
	}
	return slices.SortedStableFunc(slices.Values(t.tracks), func(a, b *track) int { return cmp.Compare(a.Time, b.Time) })
}

func (t *task) clocks() []trackClock {
	clocks := make([]trackClock, len(t.tracks))
	for i, tr := range t.tracks {
		clocks[i] = tr.trackClock
	}
	return clocks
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
	active, latest, grace, silence := multijoin.MaxTime, multijoin.MinTime, time.Duration(0), time.Duration(math.MaxInt64)
	for _, tr := range t.tracks {
		silent := silenceOf(tr)
		if isIdle := silent >= plan.Idle; isIdle != tr.isIdle {
			tr.isIdle, changed = isIdle, true
		}
		if !tr.isIdle {
			active = min(active, tr.Time)
		}
		latest, grace, silence = max(latest, tr.latest), max(grace, tr.stream.Grace), min(silence, silent)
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
