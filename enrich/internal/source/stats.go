package source

import (
	"context"
	"maps"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
)

// Stats are a source's totals and its present state.
type Stats struct {
	Busy          time.Duration // polling, or waiting for records that are known to be there
	Rests         int64         // how often it has caught up or been paused
	Waiting       int64         // records in enrichd.waiting
	Outage        error         // why it cannot claim its tasks
	Assigned      bool          // the group has given it its tasks, if only none
	Blocked       bool          // a later stage, or the schema registry, keeps it waiting
	GroupObstacle error         // why it is no member of the group
	GroupMember   string
	Tasks         []int32
	Partitions    []PartitionStats
}

// PartitionStats say how far a partition has come.
type PartitionStats struct {
	Partition kafka.Partition
	Committed int64
	End       int64 // that of the run if it has Ends, and else that of the log at the last fetch
	FixedEnd  bool  // the run has Ends

	Task            int32
	Unread          int64 // offsets from Committed on that fetches have shown to be there
	OpenTransaction bool  // the log goes on after End, behind a producer's open transaction
	Obstacle        error // why it is not being fetched
	Unowned         bool  // no instance reads it
}

// blockedAfter is far more than it takes to pass on a batch of each task.
const blockedAfter = 200 * time.Millisecond

// Stats never waits for the source's work.
func (s *Source) Stats() Stats {
	stats := Stats{
		Busy:          s.busy.Total(),
		Rests:         s.rests.Load(),
		Waiting:       s.waiter.count.Load(),
		Outage:        s.outage.Err(),
		Assigned:      s.published.Load() != nil,
		Blocked:       s.turns.Open() > blockedAfter,
		GroupObstacle: s.group.Obstacle(),
		GroupMember:   s.group.MemberID(),
	}
	for _, t := range s.publishedTasks() {
		stats.Tasks = append(stats.Tasks, t.id)
		stats.Partitions = append(stats.Partitions, s.partitionStats(t)...)
	}
	return stats
}

func (s *Source) partitionStats(t *task) []PartitionStats {
	ends := s.ends()
	all := make([]PartitionStats, len(t.partitions))
	for slot, partition := range t.partitions {
		all[slot] = PartitionStats{
			Partition: partition,
			Committed: t.lease.Committed(slot),
			End:       max(0, ends[partition]),
			FixedEnd:  ends != nil && ends[partition] != unknownEnd,
			Task:      t.id,
		}
		if t.tracks == nil { // nothing is left to read
			all[slot].End = all[slot].Committed
			all[slot].FixedEnd = true
		}
	}
	for _, tr := range t.tracks {
		p := &all[tr.slot]
		end, _ := tr.feed.End()
		p.Unread = max(p.Unread, end-p.Committed)
		p.Obstacle = s.reader.Obstacle(tr.partition)
		if !p.FixedEnd {
			p.End = max(p.End, end)
			p.OpenTransaction = tr.feed.OpenTransaction()
		}
	}
	return all
}

// Unowned returns those of some partitions that neither this instance reads, nor any that has one of the other tasks.
func (s *Source) Unowned(ctx context.Context, ends Ends, otherTasks map[int32]bool) ([]PartitionStats, error) {
	if s.options.Ends != nil {
		ends = s.ends()
	}
	ends = maps.Clone(ends)
	for _, t := range s.publishedTasks() {
		for _, partition := range t.partitions {
			delete(ends, partition)
		}
	}
	taskOf, err := s.taskNumbers(ctx)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(ends, func(p kafka.Partition, _ int64) bool { return otherTasks[taskOf(p)] })
	if len(ends) == 0 {
		return nil, nil
	}
	// Without the warehouse's answer the others' reports are missing too, so nothing is known.
	checkpoints, err := s.options.Systems.Store.Checkpoints(ctx)
	if err != nil {
		return nil, err
	}
	var unowned []PartitionStats
	for partition, end := range ends {
		unowned = append(unowned, PartitionStats{
			Partition: partition,
			Committed: checkpoints[partition].Offset,
			End:       end,
			FixedEnd:  true,
			Task:      taskOf(partition),
			Unowned:   true,
		})
	}
	return unowned, nil
}
