package enrich

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/kafka/group"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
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
	member   group.Config
	group    *group.Group
	reader   *fetch.Reader
	outage   *backoff.Outage
	waiter   *waiter
	out      chan<- *batch
	throttle *throttle

	assigned []kafka.Partition
	tasks    []*task
	shown    atomic.Pointer[[]*task] // nil until the first assignment
	commits  chan struct{}           // signals that a transaction has ended, or the waiter's first round for these tasks
	busy     meter                   // polling, or waiting for records that are known to be there
	rests    atomic.Int64            // how often it has caught up or been paused
}

// A pause keeps the source from polling. Its feeds, leases and place in the group stay.
type pause struct {
	on      atomic.Bool
	changed chan struct{}
}

func newSource(p *Pipeline, sys *systems, plan *plan, stages *stages, ends endOffsets) *source {
	s := &source{
		pipeline: p, sys: sys, plan: plan, budget: stages.budget, decode: stages.decode, ends: ends,
		commits: make(chan struct{}, 1), outage: backoff.NewOutage(p.log, "Kafka"), throttle: newThrottle(stages.budget),
		reader: fetch.NewReader(sys.kafka, fetch.Options{BufferBytes: stages.budget.fetch, BatchBytes: stages.budget.batch}),
		member: group.Config{Name: p.config.Name, SessionTimeout: p.config.Kafka.SessionTimeout, OneTask: plan.joins != nil && !plan.joins.CoPartitioned},
	}
	for _, stream := range plan.streams {
		s.member.Topics = append(s.member.Topics, stream.Topic.Value)
	}
	s.waiter = &waiter{
		source: s, lookups: stages.lookups, outage: backoff.NewOutage(p.log, "the table of waiting records"),
		wake: make(chan struct{}, 1), inputs: make(chan *input),
	}
	s.group = group.Join(sys.kafka, s.member)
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
		done := false
		waitingSince := time.Now()
		behind := s.backlog() > 0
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
			s.decode.review(false)
			if more != nil {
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

func (s *source) leases() (all []*store.Lease) {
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
