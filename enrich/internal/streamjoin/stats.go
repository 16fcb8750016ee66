package streamjoin

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/percent"
	"github.com/enrichd/enrichd/multijoin"
)

// A snapshot is what other goroutines may know of a task.
type snapshot struct {
	joiner    *joiner         // only to tell whose it is
	engine    *multijoin.Join // for its Stats alone; nil with a single stream
	keySets   []multijoin.OperatorStats
	tracks    []trackState
	positions []position
	usage     status.Task // whose Replaying says that the task is rebuilding
}

// publish and unpublish belong to the stage's goroutine.
func (s *Stage) publish() {
	snapshots := make([]snapshot, len(s.joiners))
	for i, j := range s.joiners {
		snapshots[i] = snapshot{
			joiner:    j,
			engine:    j.engine,
			keySets:   j.shownKeys,
			tracks:    j.state.Tracks,
			positions: j.positions,
			usage:     j.usage.Task,
		}
		snapshots[i].usage.Replaying = j.rebuilding()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.snapshots = snapshots
	if s.dedupe != nil {
		s.keysSpilled = s.dedupe.Stats().SpilledBytes
	}
}

func (s *Stage) unpublish(j *joiner) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if j.engine != nil {
		s.spilledBytes += j.engine.Stats().SpilledBytes
	}
	s.snapshots = slices.DeleteFunc(s.snapshots, func(task snapshot) bool { return task.joiner == j })
}

// Stats are the stage's totals and its present state.
type Stats struct {
	Busy    time.Duration
	Merging time.Duration // the part of Busy that merges from disk take
	Joins   *status.Joins // summed over the tasks
}

// Stats never waits for the stage's work.
func (s *Stage) Stats() Stats {
	return Stats{Busy: s.busy.Total(), Merging: s.merging.Total(), Joins: s.sumTasks()}
}

func (s *Stage) sumTasks() *status.Joins {
	s.mu.Lock()
	defer s.mu.Unlock()
	sum := &status.Joins{
		Tasks:        len(s.snapshots),
		MemoryBudget: s.settings.Memory,
		SpilledBytes: s.spilledBytes + s.keysSpilled,
		JoinTuning: status.JoinTuning{
			FlushPolicy: string(s.settings.Policy),
			FlushAt:     percent.Format(s.settings.FlushAt),
			FlushSize:   percent.Format(s.settings.FlushSize),
			Operators:   []status.Operator{},
		},
	}
	for _, task := range s.snapshots {
		sum.Replaying = sum.Replaying || task.usage.Replaying
		if task.engine == nil {
			continue
		}
		stats := task.engine.Stats()
		sum.MemoryBytes += stats.MemoryBytes
		sum.DiskBytes += stats.DiskBytes
		sum.SpilledBytes += stats.SpilledBytes
		for i, op := range stats.Operators {
			if i == len(sum.Operators) {
				sum.Operators = append(sum.Operators, s.newOperator(op))
			}
			addOperator(&sum.Operators[i], op)
		}
	}
	for _, stream := range s.plan.Streams {
		sum.Streams = append(sum.Streams, s.showStream(stream))
		if stream.Repeats != nil && len(s.snapshots) > 0 {
			op := s.showDedupe(stream)
			sum.MemoryBytes += op.MemoryBytes
			sum.DiskBytes += op.DiskBytes
			sum.Operators = append(sum.Operators, op)
		}
	}
	return sum
}

// showDedupe gives a stream's key sets as one operator, whose results are the repeats.
func (s *Stage) showDedupe(stream *plan.Stream) status.Operator {
	sum := status.Operator{Name: "dedupe " + stream.Name.Value, State: string(multijoin.InMemory)}
	for _, task := range s.snapshots {
		for _, set := range task.keySets {
			if set.Streams[0] == stream.Index {
				addOperator(&sum, set)
			}
		}
	}
	return sum
}

func (s *Stage) newOperator(op multijoin.OperatorStats) status.Operator {
	var names []string
	for _, stream := range op.Streams {
		names = append(names, s.plan.Streams[stream].Name.Value)
	}
	return status.Operator{Name: strings.Join(names, "+"), State: string(multijoin.InMemory)}
}

func addOperator(sum *status.Operator, op multijoin.OperatorStats) {
	if op.State != multijoin.InMemory {
		sum.State = string(op.State)
	}
	sum.MemoryBytes += op.MemoryBytes
	sum.MemoryTuples += op.MemoryTuples
	sum.DiskBytes += op.DiskBytes
	sum.DiskTuples += op.DiskTuples
	sum.Runs += op.Runs
	sum.Merges += op.Merges
	sum.OnArrival += op.OnArrival
	sum.FromDisk += op.FromDisk
	sum.Unmatched += op.Unmatched
}

// showStream gives a stream's least watermark, and the partition that has it.
func (s *Stage) showStream(stream *plan.Stream) status.Stream {
	shown := status.Stream{Name: stream.Name.Value, Topic: cmp.Or(stream.Topic.Value, stream.TopicPattern.Value)}
	least := multijoin.MaxTime
	for _, task := range s.snapshots {
		for i, track := range task.tracks {
			if track.Stream != stream.Index {
				continue
			}
			if task.positions[i].idle {
				shown.Idle++
			}
			if w := task.positions[i].watermark(stream); w < least {
				least = w
				shown.HeldBy = &track.Partition
			}
		}
	}
	at := time.UnixMicro(int64(least)).UTC()
	if at.Year() > 0 && at.Year() <= 9999 { // JSON has no other years, and before the first record there is none
		shown.Watermark = &at
	}
	return shown
}
