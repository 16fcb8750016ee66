package streamjoin

import (
	"cmp"
	"slices"
	"time"

	"github.com/enrichd/enrichd/multijoin"
)

// The tasks of an instance draw on one budget, so that nothing is spilled until the instance is full. Then the least
// productive task spills, and goes on doing so: that leaves the others whole, and free to move to another instance.

// lendMemory lets the task that is about to work have all the memory that the others do not hold.
func (s *Stage) lendMemory(j *joiner) error {
	if j.engine == nil {
		return nil
	}
	settings := s.Settings()
	reserved := s.reserved() + s.heldByDedupe(settings)
	if len(s.joiners) == 1 && reserved == 0 {
		return j.engine.Tune(settings)
	}
	room := settings.Room()
	usable := room - reserved
	// The task may grow by a few batches before it is back here.
	headroom := max(int64(settings.FlushSize*float64(room)), 3*int64(s.budget.Batch))
	if err := s.keepFree(usable, min(headroom, room/2)); err != nil {
		return err
	}
	heldByOthers := s.stateBytes() - j.engine.StateBytes()
	least := room / int64(8*len(s.joiners))
	own := max(usable-heldByOthers, least)
	settings.Memory = int64(float64(settings.Memory) * float64(own) / float64(room))
	return j.engine.Tune(settings)
}

// dedupeMemory returns what `dedupe` may use. A join gets all that it leaves unused.
func (s *Stage) dedupeMemory() int64 {
	if s.plan.Single() {
		return s.Settings().Memory
	}
	return s.Settings().Memory / 2
}

// heldByDedupe returns the part of the joins' room that stands for the memory which `dedupe` uses.
func (s *Stage) heldByDedupe(settings multijoin.Settings) int64 {
	if s.dedupe == nil {
		return 0
	}
	share := float64(s.dedupe.Stats().MemoryBytes) / float64(settings.Memory)
	return int64(share * float64(settings.Room()))
}

// keepFree spills until the state leaves some headroom below a limit. Each task is asked once at most, since
// what its runs take in memory cannot be spilled.
func (s *Stage) keepFree(limit, headroom int64) error {
	if s.stateBytes()+headroom <= limit {
		return nil
	}
	worthSpilling := min(headroom, limit/int64(4*len(s.joiners)))
	for _, j := range s.leastProductiveFirst(worthSpilling) {
		lacking := s.stateBytes() + headroom - limit
		if lacking <= 0 {
			break
		}
		j.usage.hasSpilled = true
		if err := j.engine.Spill(max(lacking, headroom/2)); err != nil {
			return err
		}
	}
	return nil
}

// shareMemory applies new settings, or a new number of tasks, to all.
func (s *Stage) shareMemory() error {
	if s.dedupe != nil {
		if err := s.dedupe.Tune(s.dedupeMemory()); err != nil {
			return err
		}
	}
	for _, j := range s.joiners {
		if err := s.lendMemory(j); err != nil {
			return err
		}
	}
	s.publish()
	return nil
}

func (s *Stage) stateBytes() (bytes int64) {
	for _, j := range s.joiners {
		bytes += j.engine.StateBytes()
	}
	return bytes
}

// leastProductiveFirst returns the tasks that can spill at least so many bytes.
func (s *Stage) leastProductiveFirst(bytes int64) []*joiner {
	tooSmall := func(j *joiner) bool { return j.engine.SpillableBytes() < max(1, bytes) }
	joiners := slices.DeleteFunc(slices.Clone(s.joiners), tooSmall)
	// A task that has begun to spill counts half, so that between about equal ones it is the one to go on.
	weight := func(j *joiner) float64 {
		if j.usage.hasSpilled {
			return j.usage.Productivity / 2
		}
		return j.usage.Productivity
	}
	slices.SortFunc(joiners, func(a, b *joiner) int {
		largerFirst := cmp.Compare(b.engine.StateBytes(), a.engine.StateBytes())
		return cmp.Or(cmp.Compare(weight(a), weight(b)), largerFirst)
	})
	return joiners
}

// MakeRoom has the stage keep so many bytes of its present state out of memory, for a while or until it gets
// another task.
func (s *Stage) MakeRoom(bytes int64, d time.Duration) {
	s.Tune(func(settings *multijoin.Settings) {
		free := settings.Room()
		for _, task := range s.snapshots {
			free -= task.usage.MemoryBytes
		}
		s.reserve = free + bytes
		s.reserveUntil = s.clock.Now().Add(d)
	})
}

func (s *Stage) reserved() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reserve > 0 && s.clock.Now().After(s.reserveUntil) {
		s.reserve = 0
	}
	return max(0, s.reserve)
}
