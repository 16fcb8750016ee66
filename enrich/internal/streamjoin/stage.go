package streamjoin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/multijoin"
)

// A Stage runs the joins of all tasks of this instance. Run owns it; any goroutine may call its other methods.
type Stage struct {
	plan   *plan.Join
	budget plan.Budget
	clock  clockwork.Clock

	emit       func(*flow.Batch) error
	joiners    []*joiner
	dedupe     *multijoin.Dedupe // nil if no stream has `dedupe`
	backlog    int               // as of the last step
	measuredAt time.Time
	heldUp     time.Duration // by the next stage, in all

	busy    flow.Meter
	merging flow.Meter // a part of busy
	retuned flow.Signal

	mu           sync.Mutex // guards the rest, which other goroutines see and set
	settings     multijoin.Settings
	snapshots    []snapshot
	elsewhere    map[int32]status.Task // the tasks of other instances, as last reported
	reserve      int64                 // see MakeRoom
	reserveUntil time.Time
	spilledBytes int64 // by tasks that have ended
	keysSpilled  int64 // by `dedupe`
}

// NewStage returns a stage whose tasks share the memory of the settings.
func NewStage(j *plan.Join, budget plan.Budget, settings multijoin.Settings, clock clockwork.Clock) *Stage {
	s := &Stage{
		plan:      j,
		budget:    budget,
		clock:     clock,
		retuned:   flow.NewSignal(),
		settings:  settings,
		elsewhere: map[int32]status.Task{},
	}
	if slices.ContainsFunc(j.Streams, func(stream *plan.Stream) bool { return stream.Repeats != nil }) {
		s.dedupe = multijoin.NewDedupe(s.dedupeMemory(), j.SpillDir.Value)
	}
	return s
}

// Run works until steps is closed and every result so far is passed on, and then closes out.
func (s *Stage) Run(ctx context.Context, steps <-chan *Step, out chan<- *flow.Batch) error {
	throttle := flow.NewThrottle(s.budget)
	s.emit = func(b *flow.Batch) error {
		defer func(start time.Time) { s.heldUp += time.Since(start) }(time.Now())
		if _, madeHere := b.Origin.(*results); madeHere {
			return throttle.Send(ctx, out, b)
		}
		return flow.Send(ctx, out, b) // the source has counted it
	}
	err := s.loop(ctx, steps, out)
	for _, j := range s.joiners {
		err = errors.Join(err, j.close())
	}
	if s.dedupe != nil {
		err = errors.Join(err, s.dedupe.Close())
	}
	_, ofFile := errors.AsType[*fs.PathError](err)
	if ofFile || errors.Is(err, multijoin.ErrDamaged) {
		return fmt.Errorf("%w. Nothing is lost: see to joins.spill_dir (%s) and start again, "+
			"and the state is rebuilt from the topics", err, s.plan.SpillDir.Value)
	}
	return err
}

func (s *Stage) loop(ctx context.Context, steps <-chan *Step, out chan<- *flow.Batch) error {
	timer := s.clock.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		s.measure()
		next, err := s.merge(len(steps) > 0)
		if err != nil {
			return err
		}
		intake := steps
		if next == multijoin.Block {
			intake = nil
		}
		var mergeAgain <-chan struct{}
		if next != multijoin.Rest {
			mergeAgain = flow.AtOnce
		}
		timer.Reset(s.longestRest())
		select {
		case step, open := <-intake:
			if !open {
				defer close(out)
				return s.work(s.finish)
			}
			err = s.work(func() error { return s.take(step) })
		case <-s.retuned:
			err = s.shareMemory()
		case <-mergeAgain:
		case <-timer.Chan():
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// longestRest is how long the stage may sleep: briefly while results on disk are getting closer to `max_delay`.
func (s *Stage) longestRest() time.Duration {
	if slices.ContainsFunc(s.joiners, func(j *joiner) bool { return !j.settled() }) {
		return min(s.plan.MaxDelay/100, time.Second)
	}
	return time.Second
}

// work is meter for all that keeps the stage busy.
func (s *Stage) work(f func() error, meters ...*flow.Meter) error {
	return s.meter(f, append(meters, &s.busy)...)
}

// meter runs f, and counts its time less that for which the next stage has held it up.
func (s *Stage) meter(f func() error, meters ...*flow.Meter) error {
	start := time.Now()
	heldUpBefore := s.heldUp
	err := f()
	for _, m := range meters {
		m.Since(start.Add(s.heldUp - heldUpBefore))
	}
	return err
}

func (s *Stage) take(step *Step) error {
	j := step.joiner
	s.backlog = step.Backlog
	if j.ended() {
		step.Batch.Release()
		if !j.started { // it has never been among the joiners, so merge will not close it
			return j.close()
		}
		return nil
	}
	if !j.started {
		if err := s.start(j, step.Tasks); err != nil {
			return err
		}
	}
	defer s.publish()
	if err := s.lendMemory(j); err != nil {
		return err
	}
	switch {
	case !s.plan.Single():
		return j.take(step)
	case step.fetched == nil: // there are no windows to close
		step.Batch.Release()
		return nil
	case s.dedupe.Stats().DiskBytes > 0: // the tuner takes this for the cost of spilling
		return s.meter(func() error { return j.takeSingle(step) }, &s.merging)
	}
	return j.takeSingle(step)
}

// start takes a task on, as one of so many.
func (s *Stage) start(j *joiner, tasks int) error {
	if !s.plan.Single() {
		if err := s.startEngine(j, tasks); err != nil {
			return err
		}
	}
	j.started = true
	j.dedupe = s.dedupe
	j.emit = s.emit
	j.results.fullBytes = s.budget.Batch
	j.usage = s.inheritUsage(j.id)
	s.joiners = append(s.joiners, j)
	s.Tune(func(*multijoin.Settings) { s.reserve = 0 }) // the room that was made is for this task
	return nil
}

func (s *Stage) startEngine(j *joiner, tasks int) (err error) {
	const usualRecordBytes = 100
	settings := s.Settings()
	settings.Memory /= int64(max(len(s.joiners)+1, tasks))
	j.engine, err = multijoin.New(s.plan.Conditions, j.result, settings, multijoin.Options{
		Dir:         s.plan.SpillDir.Value,
		MaxDelay:    s.plan.MaxDelay,
		Maintenance: multijoin.Maintenance(s.plan.Statistics),
		Buffer:      s.budget.Fetch / usualRecordBytes,
	})
	return err
}

// merge gives each task's state manager a turn, and returns the most pressing of their answers.
func (s *Stage) merge(stepWaits bool) (next multijoin.Next, err error) {
	backlog := s.backlog
	if stepWaits {
		backlog++
	}
	for _, j := range slices.Clone(s.joiners) {
		switch {
		case j.ended():
			err = s.retire(j)
		case !j.settled():
			err = s.work(func() error {
				answer, err := s.mergeTask(j, backlog)
				next = max(next, answer)
				return err
			}, &s.merging)
		}
		if err != nil {
			return next, err
		}
	}
	return next, nil
}

func (s *Stage) mergeTask(j *joiner, backlog int) (multijoin.Next, error) {
	if err := s.lendMemory(j); err != nil { // what a merge produces is state of the operator above
		return multijoin.Rest, err
	}
	next, err := j.engine.Merge(backlog)
	if next == multijoin.Yield && backlog > 0 { // records are coming, and they go first
		next = multijoin.Rest
	}
	restsWithResults := next == multijoin.Rest && !j.results.empty()
	if err == nil && (j.engine.Settled() || restsWithResults) {
		err = j.pass(backlog == 0)
	}
	return next, err
}

// retire closes a task whose lease has ended, and gives its memory to the others.
func (s *Stage) retire(j *joiner) error {
	s.joiners = slices.DeleteFunc(s.joiners, func(other *joiner) bool { return other == j })
	s.unpublish(j)
	return errors.Join(j.close(), s.shareMemory())
}

// finish produces the results that are still on disk, since a stop commits all that is in flight.
func (s *Stage) finish() error {
	for _, j := range s.joiners {
		if j.ended() || j.settled() {
			continue
		}
		if err := j.engine.Settle(); err != nil {
			return err
		}
		if err := j.pass(true); err != nil {
			return err
		}
	}
	return nil
}

// Settings returns those of all tasks together.
func (s *Stage) Settings() multijoin.Settings {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.settings
}

// Tune changes the settings. change runs under the stage's lock.
func (s *Stage) Tune(change func(*multijoin.Settings)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.settings)
	s.retuned.Raise()
}
