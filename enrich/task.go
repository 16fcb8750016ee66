package enrich

import (
	"cmp"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A task is partitions that are read under one lease: one partition, or those of a stream join.
// Others may read its id, partitions and lease and its tracks' feeds and slots; the rest is the source's.
type task struct {
	id         int32
	partitions []kafka.Partition // as in the lease
	lease      *store.Lease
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
	feed      *fetch.Feed
	committed int64 // at the start: what lies before is replayed
	trackClock
	heardAt time.Time // when it last had records, and later by the time for which it has not been watched since
	emptyAt time.Time // when the broker last said that it had none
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

// emptyStep tells a join where its tracks stand.
func (t *task) emptyStep() *batch {
	return &batch{width: len(t.join.plan.streams), input: &input{lease: t.lease, readAt: time.Now(), step: &joinStep{}}}
}
