package enrich

import (
	"context"
	"slices"
	"sort"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/backoff"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/warehouse"
)

// A source reads the partitions that the consumer group gives this instance, each under a lease.
// Its goroutine alone changes it; others see the tasks through a copy.
type source struct {
	pipeline *Pipeline
	sys      *systems
	stream   *streamPlan
	ends     endOffsets
	group    *kafka.Group
	reader   *kafka.Reader
	outage   *backoff.Outage

	assigned []kafka.Partition
	tasks    []*task
	shown    atomic.Pointer[[]*task] // nil until the first assignment
	commits  chan struct{}           // signals that a transaction has ended
	busy     meter                   // polling, or waiting for records that are known to be there
	rests    atomic.Int64            // how often it has caught up or been paused
}

// A task is a partition that is being read.
type task struct {
	partition kafka.Partition
	lease     *warehouse.Lease
	feed      *kafka.Feed
	position  int64
}

func newSource(p *Pipeline, sys *systems, plan *plan, b budget, ends endOffsets) *source {
	stream := plan.streams[0]
	return &source{
		pipeline: p, sys: sys, stream: stream, ends: ends, commits: make(chan struct{}, 1), outage: backoff.NewOutage(p.log, "Kafka"),
		reader: sys.kafka.NewReader(kafka.Limits{BufferBytes: b.fetch, BatchBytes: b.batch}),
		group: sys.kafka.Join(kafka.GroupConfig{
			Name: p.config.Name, Topics: []string{stream.Topic.Value}, SessionTimeout: p.config.Kafka.SessionTimeout,
		}),
	}
}

// close leaves the group. It comes after the last commit, so that no successor fences that.
func (s *source) close() {
	s.reader.Close()
	s.group.Close()
}

// run returns nil once all is committed up to the ends, if there are any.
func (s *source) run(ctx context.Context, out chan<- *input) error {
	var others <-chan time.Time // other instances may be the ones to reach the ends
	if s.ends != nil {
		ticker := time.NewTicker(250 * time.Millisecond)
		defer ticker.Stop()
		others = ticker.C
	}
	for {
		var more <-chan struct{}
		var err error
		if s.pipeline.pause.on.Load() {
			s.rests.Add(1)
		} else if more, err = s.pollAll(ctx, out); err != nil {
			return err
		}
		done, waitingSince, behind := false, time.Now(), slices.ContainsFunc(s.tasks, s.behind)
		select {
		case <-more:
			if behind {
				s.busy.since(waitingSince)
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
		case <-others:
			done, err = s.finished(ctx)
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
func (s *source) pollAll(ctx context.Context, out chan<- *input) (more <-chan struct{}, err error) {
	more = s.reader.Ready()
	for _, t := range s.tasks {
		if s.atEnd(t.partition, t.position) {
			continue
		}
		start := time.Now()
		records, err := t.feed.Poll()
		if s.busy.since(start); err != nil {
			return nil, s.pipeline.stuck(err)
		}
		if records == nil {
			continue
		}
		in := &input{stream: s.stream, lease: t.lease, records: records, count: records.Len(), next: records.Next, readAt: start}
		if s.atEnd(t.partition, in.next) {
			in.next = s.ends[t.partition]
			in.count = sort.Search(records.Len(), func(i int) bool { return records.Offset(i) >= in.next })
			t.feed.Close()
		}
		t.position, more = in.next, atOnce
		if in.caughtUp = !s.behind(t) && !slices.ContainsFunc(s.tasks, s.behind); in.caughtUp {
			s.rests.Add(1)
		}
		if err := send(ctx, out, in); err != nil {
			return nil, err
		}
	}
	return more, nil
}

func (s *source) atEnd(p kafka.Partition, offset int64) bool {
	return s.ends != nil && offset >= s.ends[p]
}

func (s *source) behind(t *task) bool {
	end, _ := t.feed.End()
	return t.position < end && !s.atEnd(t.partition, t.position)
}

// finished reports whether every partition, in whichever instance, is committed up to its end.
func (s *source) finished(ctx context.Context) (bool, error) {
	if s.ends == nil || slices.ContainsFunc(s.tasks, func(t *task) bool { return !s.atEnd(t.partition, t.lease.Committed()) }) {
		return false, nil
	}
	checkpoints, err := s.sys.warehouse.Checkpoints(ctx)
	for partition, end := range s.ends {
		if checkpoints[partition].Offset < end {
			return false, err
		}
	}
	return true, err
}

// committed is called by the commit stage after each transaction.
func (s *source) committed() {
	offsets := map[kafka.Partition]int64{}
	for _, t := range s.visibleTasks() {
		if !t.lease.Ended() {
			offsets[t.partition] = t.lease.Committed()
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
