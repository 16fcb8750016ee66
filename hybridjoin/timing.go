package hybridjoin

import "time"

// Timings are samples of how long single steps take, for a cost model.
type Timings struct {
	Hash   Timing // c_H: a look-up in H_R
	Append Timing // c_A: adding a tuple to H_S
	Remove Timing // c_E: releasing a tuple from H_S
	Admit  Timing // offering a resolved key to H_R
}

// A Timing is the total time of some steps.
type Timing struct {
	Steps int64
	Time  time.Duration
}

// timeEvery is how rarely a group of steps is timed: reading the clock costs as much as a step.
const timeEvery = 7

// A stopwatch times consecutive groups of steps. The zero value is off, and costs nothing.
type stopwatch struct {
	born *time.Time
	last time.Duration
}

// stopwatch is on for one in timeEvery of the groups that are large enough to time.
func (j *Join[T]) stopwatch(steps int) stopwatch {
	if steps < groupSize/2 {
		return stopwatch{}
	}
	j.groups++
	if j.groups%timeEvery != 0 {
		return stopwatch{}
	}
	return stopwatch{&j.born, time.Since(j.born)}
}

// lap adds the time since the start, or since the last lap.
func (s *stopwatch) lap(into *Timing, steps int) {
	if s.born == nil {
		return
	}
	const interrupted = 300 * time.Microsecond // a group that took this long was not alone on its processor
	now := time.Since(*s.born)
	if took := now - s.last; took < interrupted {
		into.Steps += int64(steps)
		into.Time += took
	}
	s.last = now
}
