package hybridjoin

import "time"

// Timings are samples of how long single steps take, for a cost model.
type Timings struct {
	Hash   Timing // c_H: a look-up in H_R
	Append Timing // c_A: adding a tuple to H_S
	Remove Timing // c_E: releasing a tuple from H_S
	Admit  Timing // offering a settled key to H_R, without what ristretto then does on its own goroutine
}

// A Timing is the total time of some steps.
type Timing struct {
	Steps int64
	Time  time.Duration
}

// timeEvery is how rarely a step is timed: reading the clock costs as much as the step.
const timeEvery = 127

// A stopwatch times consecutive steps. The zero value is off, and costs nothing.
type stopwatch struct {
	born       *time.Time
	last, cost time.Duration // cost is that of reading the clock
}

func (j *Join[T]) stopwatch(serial int64) stopwatch {
	if serial%timeEvery != 0 {
		return stopwatch{}
	}
	first := time.Since(j.born)
	second := time.Since(j.born)
	return stopwatch{&j.born, second, second - first}
}

func (s *stopwatch) lap(into *Timing, steps int32) {
	if s.born != nil {
		s.record(into, steps)
	}
}

func (s *stopwatch) record(into *Timing, steps int32) {
	const interrupted = 10 * time.Microsecond // a step this long was not alone on its processor
	now := time.Since(*s.born)
	if took := max(0, now-s.last-s.cost); took < interrupted*time.Duration(steps) {
		into.Steps += int64(steps)
		into.Time += took
	}
	s.last = now
}
