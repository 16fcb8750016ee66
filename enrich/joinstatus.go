package enrich

import (
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/percent"
	"github.com/enrichd/enrichd/multijoin"
)

// show and retire belong to the stage's goroutine.
func (s *joinStage) show() {
	shown := make([]shownTask, len(s.tasks))
	for i, t := range s.tasks {
		shown[i] = shownTask{t.engine, t.state.Tracks, t.clocks, t.recovery != nil && !t.recovery.over(t.clocks), t.usage}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shown = shown
}

func (s *joinStage) retire(t *joinTask) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.spilled += t.engine.Stats().SpilledBytes
	s.shown = slices.DeleteFunc(slices.Clone(s.shown), func(shown shownTask) bool { return shown.engine == t.engine })
}

func (s *joinStage) status() *status.Joins {
	s.mu.Lock()
	defer s.mu.Unlock()
	j := &status.Joins{Tasks: len(s.shown), MemoryBudget: s.wanted.Memory, SpilledBytes: s.spilled, JoinTuning: status.JoinTuning{
		FlushPolicy: string(s.wanted.Policy), FlushAt: percent.Format(s.wanted.FlushAt), FlushSize: percent.Format(s.wanted.FlushSize),
		Operators: []status.Operator{},
	}}
	for _, t := range s.shown {
		stats := t.engine.Stats()
		j.Replaying = j.Replaying || t.replaying
		j.MemoryBytes += stats.MemoryBytes
		j.DiskBytes += stats.DiskBytes
		j.SpilledBytes += stats.SpilledBytes
		for i, op := range stats.Operators {
			if i == len(j.Operators) {
				j.Operators = append(j.Operators, s.newOperator(op))
			}
			addOperator(&j.Operators[i], op)
		}
	}
	for i, stream := range s.plan.streams {
		j.Streams = append(j.Streams, s.showStream(i, stream))
	}
	return j
}

func (s *joinStage) newOperator(op multijoin.OperatorStats) status.Operator {
	var names []string
	for _, stream := range op.Streams {
		names = append(names, s.plan.streams[stream].Name.Value)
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

func (s *joinStage) showStream(index int, stream *streamPlan) status.Stream {
	shown := status.Stream{Name: stream.Name.Value, Topic: stream.Topic.Value}
	least := multijoin.MaxTime
	for _, t := range s.shown {
		for i, track := range t.tracks {
			if track.Stream != index {
				continue
			}
			if t.clocks[i].isIdle {
				shown.Idle++
			}
			if w := t.clocks[i].watermark(stream); w < least {
				least = w
				shown.HeldBy = &track.Partition
			}
		}
	}
	if at := time.UnixMicro(int64(least)).UTC(); at.Year() > 0 && at.Year() <= 9999 {
		shown.Watermark = &at
	}
	return shown
}
