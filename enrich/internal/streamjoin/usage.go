package streamjoin

import (
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// usage is what a task holds and yields. It decides which task spills, and which moves to another instance.
// Its Replaying says that the rates are those that the task's last owner measured.
type usage struct {
	status.Task
	results    int64 // at the last measurement
	hasSpilled bool
}

// measure brings the tasks' usage up to date, about once a second.
func (s *Stage) measure() {
	const shortest = 900 * time.Millisecond
	now := s.clock.Now()
	elapsed := now.Sub(s.measuredAt)
	if elapsed < shortest {
		return
	}
	s.measuredAt = now
	for _, j := range s.joiners {
		j.shownKeys = j.keyStats()
		j.measure(elapsed)
	}
	s.publish()
}

func (j *joiner) measure(elapsed time.Duration) {
	const (
		tupleOverhead = 64                // about how much more a tuple takes in memory than on disk
		taskOverhead  = 64 * bytesize.KiB // so that a task without state is not infinitely productive
	)
	if j.engine == nil {
		j.measureSingle()
		return
	}
	j.engine.Refresh()
	stats := j.engine.Stats()
	root := stats.Operators[len(stats.Operators)-1]
	results := root.OnArrival + root.FromDisk + root.Unmatched
	u := &j.usage
	u.MemoryBytes = j.engine.StateBytes()
	u.DiskBytes = stats.DiskBytes
	// A rebuild's results come faster than they did, so what the last owner measured holds until it is over.
	if !u.Replaying {
		stateBytes := u.MemoryBytes + u.DiskBytes + taskOverhead
		for _, op := range stats.Operators {
			stateBytes += tupleOverhead * op.DiskTuples // or spilling would make a task look more productive
		}
		// Results from disk come in bursts, so the rate is smoothed over some seconds.
		rate := float64(results-u.results) / elapsed.Seconds()
		u.ResultRate += (rate - u.ResultRate) / 4
		u.Productivity = u.ResultRate / (float64(stateBytes) / bytesize.MiB)
	}
	u.Replaying = u.Replaying && j.rebuilding()
	u.results = results
	u.hasSpilled = stats.DiskBytes > 0
}

// measureSingle has no rates: no partition of a single stream is more productive than another.
func (j *joiner) measureSingle() {
	j.usage.Task = status.Task{ID: j.id}
	for _, set := range j.shownKeys {
		j.usage.MemoryBytes += set.MemoryBytes
		j.usage.DiskBytes += set.DiskBytes
	}
}

// NoteOthers takes the reports of the other instances, any of whose tasks may come here.
func (s *Stage) NoteOthers(others []status.Member) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, member := range others {
		for _, task := range member.Tasks {
			s.elsewhere[task.ID] = task
		}
	}
}

// inheritUsage returns what a task starts with. Without its productivity, a task that was moved here for that very
// productivity would be the first to spill.
func (s *Stage) inheritUsage(id int32) usage {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.elsewhere[id]
	delete(s.elsewhere, id)
	return usage{Task: status.Task{
		ID:           id,
		ResultRate:   before.ResultRate,
		Productivity: before.Productivity,
		Replaying:    before.ResultRate > 0,
	}}
}

// Usage returns a task as the stage last measured it.
func (s *Stage) Usage(id int32) status.Task {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, task := range s.snapshots {
		if task.usage.ID == id {
			return task.usage
		}
	}
	return status.Task{ID: id}
}
