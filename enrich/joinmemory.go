package enrich

import (
	"cmp"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
	"github.com/enrichd/enrichd/multijoin"
)

// The tasks of an instance draw on one budget, so that nothing is spilled until the instance is full. Then the least
// productive task spills, and goes on doing so: that leaves the others whole, and free to move to another instance.

// lend lets the task that is about to work have all the memory that the others do not hold.
func (s *joinStage) lend(t *joinTask) error {
	settings := s.settings()
	if reserved := s.reserved(); len(s.tasks) > 1 || reserved > 0 {
		room := settings.Room()
		if err := s.keepFree(room-reserved, min(max(int64(settings.FlushSize*float64(room)), 3*int64(s.budget.batch)), room/2)); err != nil {
			return err
		}
		own := max(room-reserved-s.stateBytes()+t.engine.StateBytes(), room/int64(8*len(s.tasks)))
		settings.Memory = int64(float64(settings.Memory) * float64(own) / float64(room))
	}
	return t.engine.Tune(settings)
}

// keepFree spills until the state is a step below a limit. Each task is asked once at most, since
// what its runs take in memory cannot be spilled.
func (s *joinStage) keepFree(limit, step int64) error {
	if s.stateBytes()+step <= limit {
		return nil
	}
	for _, t := range s.leastProductiveFirst(min(step, limit/int64(4*len(s.tasks)))) {
		lacking := s.stateBytes() + step - limit
		if lacking <= 0 {
			break
		}
		t.hasSpilled = true
		if err := t.engine.Spill(max(lacking, step/2)); err != nil {
			return err
		}
	}
	return nil
}

func (s *joinStage) share() error {
	for _, t := range s.tasks {
		if err := s.lend(t); err != nil {
			return err
		}
	}
	s.show()
	return nil
}

func (s *joinStage) stateBytes() (bytes int64) {
	for _, t := range s.tasks {
		bytes += t.engine.StateBytes()
	}
	return bytes
}

// leastProductiveFirst returns the tasks that can spill at least so many bytes.
func (s *joinStage) leastProductiveFirst(bytes int64) []*joinTask {
	tasks := slices.DeleteFunc(slices.Clone(s.tasks), func(t *joinTask) bool { return t.engine.SpillableBytes() < max(1, bytes) })
	// What has been spilled produces less for that very reason, and between equals the task that has begun goes on.
	weight := func(t *joinTask) float64 {
		if t.hasSpilled {
			return t.usage.Productivity / 2
		}
		return t.usage.Productivity
	}
	slices.SortFunc(tasks, func(a, b *joinTask) int {
		return cmp.Or(cmp.Compare(weight(a), weight(b)), cmp.Compare(b.engine.StateBytes(), a.engine.StateBytes()))
	})
	return tasks
}

// tupleOverhead is about how much more a tuple takes in memory than on disk.
const tupleOverhead = 64

// measure brings the tasks' usage up to date, about once a second.
func (s *joinStage) measure() {
	now := time.Now()
	seconds := now.Sub(s.measuredAt).Seconds()
	if seconds < 0.9 {
		return
	}
	s.measuredAt = now
	for _, t := range s.tasks {
		t.engine.Refresh()
		stats := t.engine.Stats()
		u := &t.usage
		root := stats.Operators[len(stats.Operators)-1]
		results := root.OnArrival + root.FromDisk + root.Unmatched
		u.MemoryBytes = t.engine.StateBytes()
		u.DiskBytes = stats.DiskBytes
		// A replay's results come faster than they did, so what the last owner measured holds until it is over.
		if !u.Replaying {
			state := u.MemoryBytes + u.DiskBytes + 64*bytesize.KiB
			for _, op := range stats.Operators {
				state += tupleOverhead * op.DiskTuples // or spilling would make a task look more productive
			}
			// Results from disk come in bursts, so the rate is smoothed over some seconds.
			u.ResultRate += (float64(results-t.resultsBefore)/seconds - u.ResultRate) / 4
			u.Productivity = u.ResultRate / (float64(state) / bytesize.MiB)
		}
		u.Replaying = u.Replaying && t.recovery != nil && !t.recovery.over(t.clocks)
		t.resultsBefore = results
		t.hasSpilled = stats.DiskBytes > 0
	}
	s.show()
}

// hear notes the tasks of other instances. Any goroutine may call it.
func (s *joinStage) hear(others []status.Member) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.heard == nil {
		s.heard = map[int32]status.Task{}
	}
	for _, m := range others {
		for _, t := range m.Tasks {
			s.heard[t.ID] = t
		}
	}
}

// inherit returns the usage that a task starts with. Without a productivity, one that was moved here for it would be the first to spill.
func (s *joinStage) inherit(id int32) status.Task {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.heard[id]
	delete(s.heard, id)
	return status.Task{ID: id, ResultRate: before.ResultRate, Productivity: before.Productivity, Replaying: before.ResultRate > 0}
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
