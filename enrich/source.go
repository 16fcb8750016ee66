package enrich

import (
	"context"
	"math"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/backoff"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/warehouse"
)

// A source reads and decodes the tasks that the consumer group gives this instance.
// Its goroutine alone changes it; others see the tasks through a copy.
type source struct {
	pipeline *Pipeline
	sys      *systems
	plan     *plan
	budget   budget
	decode   *decodeStage
	ends     endOffsets
	member   kafka.GroupConfig
	group    *kafka.Group
	reader   *kafka.Reader
	outage   *backoff.Outage
	waiter   *waiter
	out      chan<- *batch
	throttle *throttle

	assigned []kafka.Partition
	tasks    []*task
	shown    atomic.Pointer[[]*task] // nil until the first assignment
	commits  chan struct{}           // signals that a transaction has ended
	busy     meter                   // polling, or waiting for records that are known to be there
	rests    atomic.Int64            // how often it has caught up or been paused
}

func newSource(p *Pipeline, sys *systems, plan *plan, stages *stages, ends endOffsets) *source {
	s := &source{
		pipeline: p, sys: sys, plan: plan, budget: stages.budget, decode: stages.decode, ends: ends,
		commits: make(chan struct{}, 1), outage: backoff.NewOutage(p.log, "Kafka"), throttle: newThrottle(stages.budget),
		reader: sys.kafka.NewReader(kafka.Limits{BufferBytes: stages.budget.fetch, BatchBytes: stages.budget.batch}),
		member: kafka.GroupConfig{Name: p.config.Name, SessionTimeout: p.config.Kafka.SessionTimeout, OneTask: plan.joins != nil && !plan.joins.CoPartitioned},
	}
	for _, stream := range plan.streams {
		s.member.Topics = append(s.member.Topics, stream.Topic.Value)
	}
	s.waiter = &waiter{
		source: s, lookups: stages.lookups, outage: backoff.NewOutage(p.log, "the table of waiting records"),
		wake: make(chan struct{}, 1), inputs: make(chan *input),
	}
	s.group = sys.kafka.Join(s.member)
	return s
}

// close leaves the group. It comes after the last commit, so that no successor fences that.
func (s *source) close() {
	s.reader.Close()
	s.group.Close()
}

// run returns nil once all is committed up to the ends, if there are any.
func (s *source) run(ctx context.Context, out chan<- *batch) error {
	s.out = out
	defer s.decode.review(true)
	ctx, cancel := context.WithCancel(ctx)
	var waiter sync.WaitGroup
	defer waiter.Wait()
	defer cancel()
	waiter.Go(func() { s.waiter.run(ctx) })
	ticker := time.NewTicker(250 * time.Millisecond)
	defer ticker.Stop()
	for {
		var more <-chan struct{}
		var err error
		stored := s.waiter.inputs
		if s.pipeline.pause.on.Load() {
			stored = nil
			s.rests.Add(1)
		} else if more, err = s.pollAll(ctx); err != nil {
			return err
		}
		done, waitingSince, behind := false, time.Now(), s.backlog() > 0
		select {
		case <-more:
			if behind {
				s.busy.since(waitingSince)
			}
		case in := <-stored:
			var b *batch
			if b, err = s.decode.decodeStored(ctx, in); err == nil {
				err = s.throttle.send(ctx, out, b)
			}
		case <-s.pipeline.pause.changed:
		case s.assigned = <-s.group.Assignments():
			if err = s.reconcile(ctx); err == nil {
				done, err = s.finished(ctx)
			}
		case <-s.commits:
			if err = s.reclaim(ctx); err == nil {
				done, err = s.finished(ctx)
			}
		case <-ticker.C:
			if s.decode.review(false); more != nil {
				err = s.followClocks(ctx)
			}
			if err == nil {
				done, err = s.finished(ctx) // other instances may be the ones to reach the ends
			}
		case <-ctx.Done():
			err = ctx.Err()
		}
		if done || err != nil {
			return err
		}
	}
}

// atOnce is always ready.
var atOnce = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// pollAll passes on one batch of each task that has one, and returns a channel that says when to poll again.
func (s *source) pollAll(ctx context.Context) (more <-chan struct{}, err error) {
	more = s.reader.Ready()
	for _, t := range s.tasks {
		b, err := s.poll(ctx, t)
		if err != nil {
			return nil, s.pipeline.stuck(err)
		}
		if b == nil {
			continue
		}
		if err := s.send(ctx, t, b); err != nil {
			return nil, err
		}
		more = atOnce
	}
	return more, nil
}

func (s *source) poll(ctx context.Context, t *task) (*batch, error) {
	open := false
	for _, tr := range t.inStep() {
		if s.trackAtEnd(tr, tr.Offset) {
			continue
		}
		start := time.Now()
		records, err := tr.feed.Poll()
		if s.busy.since(start); err != nil {
			return nil, replayError(err, tr)
		}
		if records != nil {
			return s.read(ctx, t, tr, records)
		}
		if end, known := tr.feed.End(); t.join != nil && (!known || tr.Offset < end) {
			tr.feed.Need() // the others must not run ahead of it
			return nil, nil
		}
		open = true
	}
	if t.join != nil && !open && !t.settling {
		return t.emptyStep(), nil
	}
	return nil, nil
}

func (s *source) read(ctx context.Context, t *task, tr *track, records *kafka.Batch) (*batch, error) {
	in := &input{stream: tr.stream, lease: t.lease, records: records, count: records.Len(), next: records.Next, readAt: time.Now()}
	before := func(offset int64) int {
		return sort.Search(in.count, func(i int) bool { return records.Offset(i) >= offset })
	}
	if s.trackAtEnd(tr, in.next) {
		if in.next = max(s.ends[tr.partition], tr.committed); t.join == nil {
			tr.feed.Close()
		}
		in.count = before(in.next)
	}
	if t.join == nil {
		tr.Offset = in.next
		return s.decode.decode(ctx, in, nil)
	}
	in.replayed, in.step, tr.heardAt = before(tr.committed), &joinStep{track: tr.index}, in.readAt
	b, err := s.decode.decode(ctx, in, &tr.trackClock)
	tr.reach(in.next)
	return b, err
}

// emptyStep tells a join where its tracks stand.
func (t *task) emptyStep() *batch {
	return &batch{width: len(t.join.plan.streams), input: &input{lease: t.lease, readAt: time.Now(), step: &joinStep{}}}
}

func (s *source) send(ctx context.Context, t *task, b *batch) error {
	backlog := s.backlog()
	if b.caughtUp = backlog == 0; b.caughtUp {
		s.rests.Add(1)
	}
	if step := b.step; step != nil {
		t.settling = !slices.ContainsFunc(t.tracks, func(tr *track) bool { return !s.trackAtEnd(tr, tr.Offset) })
		step.task, step.tasks, step.clocks, step.backlog, step.settle = t.join, len(s.tasks), t.clocks(), int(min(backlog, math.MaxInt32)), t.settling
	}
	return s.throttle.send(ctx, s.out, b)
}

func (s *source) followClocks(ctx context.Context) error {
	for _, t := range s.tasks {
		if t.join != nil && t.followClock(s.plan.joins) {
			if err := s.send(ctx, t, t.emptyStep()); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *source) atEnd(p kafka.Partition, offset int64) bool {
	return s.ends != nil && offset >= s.ends[p]
}

// trackAtEnd lets a replay finish even if another instance had read past the end: a join settles no sooner.
func (s *source) trackAtEnd(tr *track, offset int64) bool {
	return s.atEnd(tr.partition, offset) && offset >= tr.committed
}

// backlog returns the offsets that are known to be there for reading.
func (s *source) backlog() (offsets int64) {
	for _, t := range s.tasks {
		for _, tr := range t.tracks {
			if end, _ := tr.feed.End(); !s.trackAtEnd(tr, tr.Offset) {
				offsets += max(0, end-tr.Offset)
			}
		}
	}
	return offsets
}

// finished reports whether every result of the records before the ends is committed, by whichever instance.
func (s *source) finished(ctx context.Context) (bool, error) {
	if s.ends == nil || s.shown.Load() == nil || s.waiter.covered.Load() != s.shown.Load() { // waiting records get one look
		return false, nil
	}
	for _, t := range s.tasks {
		for slot, partition := range t.partitions {
			if !s.atEnd(partition, t.lease.Committed(slot)) {
				return false, nil
			}
		}
	}
	checkpoints, err := s.sys.warehouse.Checkpoints(ctx)
	for partition, end := range s.ends {
		if checkpoints[partition].Offset < end {
			return false, err
		}
	}
	if s.plan.joins == nil || err != nil {
		return err == nil, err
	}
	states, err := s.sys.warehouse.JoinStates(ctx)
	if err != nil {
		return false, ctx.Err() // the next look may get an answer
	}
	for _, stored := range states {
		state, err := parseJoinState(stored)
		if err != nil || slices.ContainsFunc(state.Tracks, func(t trackState) bool {
			return !s.atEnd(kafka.Partition{Topic: s.plan.streams[t.Stream].Topic.Value, Index: t.Partition}, t.Settled)
		}) {
			return false, err
		}
	}
	return true, nil
}

// committed is called by the commit stage after each transaction.
func (s *source) committed() {
	offsets := map[kafka.Partition]int64{}
	for _, t := range s.visibleTasks() {
		for slot := 0; slot < len(t.partitions) && !t.lease.Ended(); slot++ {
			offsets[t.partitions[slot]] = t.lease.Committed(slot)
		}
	}
	s.group.Commit(offsets)
	signal(s.commits)
}

func (s *source) leases() (all []*warehouse.Lease) {
	for _, t := range s.visibleTasks() {
		all = append(all, t.lease)
	}
	return all
}

func (s *source) visibleTasks() []*task {
	if tasks := s.shown.Load(); tasks != nil {
		return *tasks
	}
	return nil
}
