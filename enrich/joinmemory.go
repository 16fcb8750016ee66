package enrich

import (
	"cmp"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/bytesize"
	"github.com/enrichd/enrichd/internal/status"
	"github.com/enrichd/enrichd/multijoin"
)

// The tasks of an instance draw on one budget, so that nothing is spilled until the instance is full. Then the least
// productive task spills, and goes on doing so: that leaves the others whole, and free to move to another instance.

// lend lets the task that is about to work have all the memory that the others do not hold.
func (s *joinStage) lend(t *joinTask) error {
	settings := s.settings()
	if len(s.tasks) > 1 || s.reserved() > 0 {
		room, step := settings.Room(), max(int64(settings.FlushSize*float64(settings.Room())), 3*int64(s.budget.batch))
		for free := room - s.reserved() - s.stateBytes(); free < min(step, room/2); {
			victim := s.leastProductive(min(step, room/int64(4*len(s.tasks))))
			if victim == nil {
				break
			}
			before := victim.engine.StateBytes()
			if err := victim.engine.Spill(max(step-free, step/2)); err != nil || victim.engine.StateBytes() >= before {
				return err
			}
			victim.hasSpilled, free = true, free+before-victim.engine.StateBytes()
		}
		own := max(room-s.reserved()-s.stateBytes()+t.engine.StateBytes(), room/int64(8*len(s.tasks)))
		settings.Memory = int64(float64(settings.Memory) * float64(own) / float64(room))
	}
	return t.engine.Tune(settings)
}

func (s *joinStage) stateBytes() (bytes int64) {
	for _, t := range s.tasks {
		bytes += t.engine.StateBytes()
	}
	return bytes
}

// leastProductive returns a task that has at least so many bytes in memory, or nil.
func (s *joinStage) leastProductive(bytes int64) *joinTask {
	tasks := slices.DeleteFunc(slices.Clone(s.tasks), func(t *joinTask) bool { return t.engine.StateBytes() < max(1, bytes) })
	if len(tasks) == 0 {
		return nil
	}
	// What has been spilled produces less for that very reason, and between equals the task that has begun goes on.
	weight := func(t *joinTask) float64 {
		if t.hasSpilled {
			return t.usage.Productivity / 2
		}
		return t.usage.Productivity
	}
	return slices.MinFunc(tasks, func(a, b *joinTask) int {
		return cmp.Or(cmp.Compare(weight(a), weight(b)), cmp.Compare(b.engine.StateBytes(), a.engine.StateBytes()))
	})
}

// measure brings the tasks' usage up to date, about once a second.
func (s *joinStage) measure() {
	now := time.Now()
	seconds := now.Sub(s.measuredAt).Seconds()
	if seconds < 0.9 {
		return
	}
	s.measuredAt = now
	for _, t := range s.tasks {
		stats, u := t.engine.Stats(), &t.usage
		root := stats.Operators[len(stats.Operators)-1]
		results := root.OnArrival + root.FromDisk + root.Unmatched
		// Results from disk come in bursts, so the rate is smoothed over some seconds.
		u.ResultRate += (float64(results-t.resultsBefore)/seconds - u.ResultRate) / 4
		u.MemoryBytes, u.DiskBytes = t.engine.StateBytes(), stats.DiskBytes
		u.Productivity = u.ResultRate / (float64(u.MemoryBytes+u.DiskBytes+64*bytesize.KiB) / bytesize.MiB)
		t.resultsBefore, t.hasSpilled = results, stats.DiskBytes > 0
	}
	s.show()
}

// makeRoom has the stage keep so many bytes of its present state out of memory, for a while or until it gets another task.
// Any goroutine may call it.
func (s *joinStage) makeRoom(bytes int64, d time.Duration) {
	s.tune(func(settings *multijoin.Settings) {
		s.reserve, s.reserveUntil = settings.Room()+bytes, time.Now().Add(d)
		for _, t := range s.shown {
			s.reserve -= t.usage.MemoryBytes
		}
	})
}

func (s *joinStage) reserved() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reserve > 0 && time.Now().After(s.reserveUntil) {
		s.reserve = 0
	}
	return max(0, s.reserve)
}

// showTask returns a task as the stage last measured it.
func (s *joinStage) showTask(id int32) status.Task {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.shown {
		if t.usage.ID == id {
			t.usage.Replaying = t.replaying
			return t.usage
		}
	}
	return status.Task{ID: id}
}
