package source

import (
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
)

// Stats are a source's totals and its present state.
type Stats struct {
	Busy        time.Duration // polling, or waiting for records that are known to be there
	Rests       int64         // how often it has caught up or been paused
	Waiting     int64         // records in enrichd.waiting
	Outage      error         // why it cannot claim its tasks
	Assigned    bool          // the group has given it its tasks, if only none
	GroupMember string
	Tasks       []int32
	Partitions  []PartitionStats
}

// PartitionStats say how far a partition has come.
type PartitionStats struct {
	Partition kafka.Partition
	Committed int64
	End       int64 // that of the run if it has Ends, and else that of the log at the last fetch
	FixedEnd  bool  // the run has Ends
}

// Stats never waits for the source's work.
func (s *Source) Stats() Stats {
	stats := Stats{
		Busy:        s.busy.Total(),
		Rests:       s.rests.Load(),
		Waiting:     s.waiter.count.Load(),
		Outage:      s.outage.Err(),
		Assigned:    s.published.Load() != nil,
		GroupMember: s.group.MemberID(),
	}
	for _, t := range s.publishedTasks() {
		stats.Tasks = append(stats.Tasks, t.id)
		stats.Partitions = append(stats.Partitions, s.partitionStats(t)...)
	}
	return stats
}

func (s *Source) partitionStats(t *task) []PartitionStats {
	ends := s.options.Ends
	all := make([]PartitionStats, len(t.partitions))
	for slot, partition := range t.partitions {
		all[slot] = PartitionStats{
			Partition: partition,
			Committed: t.lease.Committed(slot),
			End:       ends[partition],
			FixedEnd:  ends != nil,
		}
	}
	if ends == nil {
		for _, tr := range t.tracks {
			end, _ := tr.feed.End()
			all[tr.slot].End = max(all[tr.slot].End, end)
		}
	}
	return all
}
