package source

import (
	"sync/atomic"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A task is partitions that are read under one lease: one partition, or those of a stream join.
type task struct {
	// These never change, and other goroutines read them.
	id         int32
	partitions []kafka.Partition // by slot of the lease
	lease      *store.Lease
	tracks     []*track // nil for a partition of a pattern that no longer exists

	handedOver atomic.Bool // its lease has ended because the group gave it to another instance, or its topic is gone

	join     *streamjoin.Task // nil without a stream join
	settling bool             // the join has been told that all is read
}

// A track is one stream's reading of one partition.
type track struct {
	// These never change, and other goroutines read them.
	stream    *plan.Stream
	partition kafka.Partition
	slot      int // of the partition in the lease
	feed      *fetch.Feed

	offset   int64 // where reading goes on
	rereadTo int64 // of a join: the offset that was committed at the start, up to which it rebuilds its state
}

// epochBefore is for store.Lease.LeaderEpoch.
func (t *task) epochBefore(slot int, offset int64) int32 {
	epoch := int32(conn.NoEpoch)
	for _, tr := range t.tracks {
		if tr.slot == slot {
			epoch = max(epoch, tr.feed.EpochBefore(offset))
		}
	}
	return epoch
}

func (t *task) close() {
	t.lease.End()
	for _, tr := range t.tracks {
		tr.feed.Close()
	}
}
