package multijoin

import "time"

// Stats are a Join's totals since it was made, and its present state.
type Stats struct {
	MemoryBytes  int64
	DiskBytes    int64
	SpilledBytes int64 // written in all, compactions included
	Operators    []OperatorStats
}

// A State is what an operator is doing.
type State string

// The state manager's three states.
const (
	InMemory State = "memory"
	OnDisk   State = "disk-merge"
	Blocked  State = "blocked"
)

// OperatorStats are one operator's. The first operator joins the base stream, and the last one's results are final.
type OperatorStats struct {
	Streams []int // those that it adds
	State   State

	MemoryBytes, MemoryTuples int64
	DiskBytes, DiskTuples     int64
	Runs                      int
	Merges                    int64

	OnArrival, FromDisk, Unmatched int64 // results, by how they were produced
}

// Stats returns figures that are at most a tenth of a second older than the last call of Advance or Merge.
func (j *Join) Stats() Stats {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.published
}

// Refresh brings Stats up to date. An owner that has no other call to make needs it, since runs are written in the
// background.
func (j *Join) Refresh() {
	j.collect(false)
	j.publish(true)
}

// publish replaces what Stats returns, if that is a tenth of a second old or shows a merge that has ended.
// It never changes a Stats that it has published, since other goroutines may be reading it.
func (j *Join) publish(atOnce bool) {
	merging := j.current != nil
	mergeEnded := j.publishedMerge && !merging
	if !atOnce && !mergeEnded && j.now.Sub(j.publishedAt) < 100*time.Millisecond {
		return
	}
	j.publishedAt = j.now
	j.publishedMerge = merging
	stats := Stats{MemoryBytes: j.resident + j.overhead + j.leaving, DiskBytes: j.diskBytes, SpilledBytes: j.spilled}
	blocked := merging && j.blocking() // for the operators below the one that merges
	for _, op := range j.operators {
		s := op.stats()
		if merging && j.current.op == op {
			s.State = OnDisk
			blocked = false
		} else if blocked {
			s.State = Blocked
		}
		stats.Operators = append(stats.Operators, s)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.published = stats
}

func (op *operator) stats() OperatorStats {
	s := OperatorStats{
		State:     InMemory,
		Merges:    op.merges,
		OnArrival: op.onArrival,
		FromDisk:  op.fromDisk,
		Unmatched: op.unmatched,
	}
	for _, in := range op.inputs[1:] {
		s.Streams = append(s.Streams, in.stream)
	}
	for _, g := range op.groups {
		for input := range op.inputs {
			tuples, _ := g.store.size(input)
			s.MemoryTuples += int64(tuples)
		}
		onDisk := g.diskTuples
		s.MemoryBytes += int64(g.bytes)
		s.DiskTuples += int64(onDisk[0] + onDisk[1])
		s.Runs += len(g.runs)
		for _, r := range g.runs {
			if r.counted {
				s.DiskBytes += r.file.Size
			}
		}
	}
	return s
}
