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
	heardAt time.Time // when it last had records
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

// followClock advances the partitions that have been silent for `idle`, and reports whether anything has changed.
// While others have records, they keep up with the slowest of those. When all are silent, event time goes on from the
// latest record as the clock does, until every window has closed. It never passes the clock itself.
//
// Only the broker's word counts as silence: an outage, a pause or an open transaction is none.
func (t *task) followClock(plan *joinPlan) (changed bool) {
	if plan.Idle == 0 {
		return false
	}
	active, latest, grace, silence := multijoin.MaxTime, multijoin.MinTime, time.Duration(0), time.Duration(math.MaxInt64)
	for _, tr := range t.tracks {
		silent := tr.feed.EmptyUntil(tr.Offset).Sub(tr.heardAt)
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
