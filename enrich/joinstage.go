package enrich

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/multijoin"
)

// A joinStage runs the stream joins of all tasks of this instance.
type joinStage struct {
	plan       *joinPlan
	budget     budget
	tasks      []*joinTask
	busy, disk meter // disk is the part of busy that merges take
	backlog    int   // as of the last step
	measuredAt time.Time
	waited     time.Duration

	retuned      chan struct{}
	mu           sync.Mutex // guards what others see and set
	wanted       multijoin.Settings
	shown        []shownTask
	heard        map[int32]status.Task // what other instances have last reported
	reserve      int64                 // see makeRoom
	reserveUntil time.Time
	spilled      int64 // by tasks that have ended
}

// A shownTask is what others may know of a task.
type shownTask struct {
	engine    *multijoin.Join // for its Stats alone
	tracks    []trackState
	clocks    []trackClock
	replaying bool
	usage     status.Task
}

func (s *joinStage) run(ctx context.Context, in <-chan *batch, out chan<- *batch) (err error) {
	defer func() {
		for _, t := range s.tasks {
			err = errors.Join(err, t.close())
		}
		if _, ofFile := errors.AsType[*fs.PathError](err); ofFile || errors.Is(err, multijoin.ErrDamaged) {
			err = fmt.Errorf("%w. Nothing is lost: see to joins.spill_dir (%s) and start again, and the state is rebuilt from the topics", err, s.plan.SpillDir.Value)
		}
	}()
	results := newThrottle(s.budget)
	emit := func(b *batch) error {
		defer func(start time.Time) { s.waited += time.Since(start) }(time.Now())
		if b.records != nil || b.stored != nil { // the source has counted those
			return send(ctx, out, b)
		}
		return results.send(ctx, out, b)
	}
	timer := time.NewTimer(time.Hour)
	for {
		s.measure()
		next, err := s.merge(len(in) > 0)
		if err != nil {
			return err
		}
		intake := in
		again := (<-chan struct{})(nil)
		if next != multijoin.Rest {
			again = atOnce
		}
		if next == multijoin.Block {
			intake = nil
		}
		timer.Reset(time.Second)
		if slices.ContainsFunc(s.tasks, func(t *joinTask) bool { return !t.engine.Settled() }) {
			timer.Reset(min(s.plan.MaxDelay/100, time.Second))
		}
		select {
		case b, ok := <-intake:
			if !ok {
				defer close(out)
				return s.work(s.finish)
			}
			err = s.work(func() error { return s.take(b, emit) })
		case <-s.retuned:
			err = s.share()
		case <-again:
		case <-timer.C:
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// work runs f, and counts its time less that for which the next stage has held it up.
func (s *joinStage) work(f func() error, meters ...*meter) error {
	start := time.Now()
	waited := s.waited
	err := f()
	for _, m := range append(meters, &s.busy) {
		m.since(start.Add(s.waited - waited))
	}
	return err
}

func (s *joinStage) take(b *batch, emit func(*batch) error) error {
	if b.step == nil { // results that have waited
		return emit(b)
	}
	t := b.step.task
	s.backlog = b.step.backlog
	if t.ended() {
		b.release()
		if t.engine == nil {
			return t.close()
		}
		return nil
	}
	if t.engine == nil {
		t.emit = emit
		t.perPass = s.budget.batch
		settings := s.settings()
		settings.Memory /= int64(max(len(s.tasks)+1, b.step.tasks))
		var err error
		t.engine, err = multijoin.New(s.plan.conditions, t.result, settings, multijoin.Options{
			Dir: s.plan.SpillDir.Value, MaxDelay: s.plan.MaxDelay, Maintenance: multijoin.Maintenance(s.plan.Statistics),
			Buffer: s.budget.fetch / 100, // records of a usual size
		})
		if err != nil {
			return err
		}
		s.tasks, t.usage = append(s.tasks, t), s.inherit(t.id)
		s.tune(func(*multijoin.Settings) { s.reserve = 0 }) // the room that was made is for this one
	}
	defer s.show()
	if err := s.lend(t); err != nil {
		return err
	}
	return t.take(b)
}

// merge gives each task's state manager a turn, and returns the most pressing of their answers.
func (s *joinStage) merge(inputWaits bool) (next multijoin.Next, err error) {
	backlog := s.backlog
	if inputWaits {
		backlog++
	}
	for _, t := range slices.Clone(s.tasks) {
		if t.ended() {
			s.tasks = slices.DeleteFunc(s.tasks, func(other *joinTask) bool { return other == t })
			s.retire(t)
			if err := errors.Join(t.close(), s.share()); err != nil {
				return next, err
			}
			continue
		}
		if t.engine.Settled() {
			continue
		}
		err = s.work(func() error {
			if err := s.lend(t); err != nil { // what a merge produces is state of the operator above
				return err
			}
			answer, err := t.engine.Merge(backlog)
			if answer == multijoin.Yield && backlog > 0 {
				answer = multijoin.Rest
			}
			next = max(next, answer)
			if err == nil && (t.engine.Settled() || answer == multijoin.Rest && t.out != nil) {
				return t.pass(backlog == 0)
			}
			return err
		}, &s.disk)
		if err != nil {
			return next, err
		}
	}
	return next, nil
}

// finish produces what is on disk, since a stop commits all that is in flight.
func (s *joinStage) finish() error {
	for _, t := range s.tasks {
		if t.ended() || t.engine.Settled() {
			continue
		}
		if err := t.engine.Settle(); err != nil {
			return err
		}
		if err := t.pass(true); err != nil {
			return err
		}
	}
	return nil
}

func (s *joinStage) settings() multijoin.Settings {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.wanted
}

// tune changes the settings. Any goroutine may call it.
func (s *joinStage) tune(change func(*multijoin.Settings)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.wanted)
	signal(s.retuned)
}
