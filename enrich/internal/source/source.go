// Package source is the first stage. It reads the tasks that the consumer group gives this instance, has them decoded,
// and passes them on.
//
//	seed.go        gives topics their first checkpoints, before a run
//	assign.go      claims and gives up tasks as the group decides
//	pattern.go     does that for a topic_pattern
//	discover.go    finds the topics of a pattern, for the group
//	handover.go    has the output finish before tasks can move
//	latecomers.go  gives partitions that lack a checkpoint their first, during a run
//	poll.go        reads each task's next batch
//	dedupe.go      the same for a single stream with `dedupe`
//	waiter.go      brings back the records that wait in enrichd.waiting
//	untilend.go    tells when a run with ends is complete
//	lateends.go    finds the ends that were not to be had at the start
//	refetch.go     reads single messages again, for dead letters of a join's results
package source

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/decode"
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/internal/kafka/group"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Options say what a Source reads, and where it goes.
type Options struct {
	Plan    *plan.Plan
	Systems plan.Systems
	Decoder *decode.Stage
	Ends    Ends   // nil reads until the source is stopped
	Holder  Holder // nil unless the output is one
	Pause   *Pause
	Clock   clockwork.Clock
	Log     *slog.Logger

	// Batches goes to the stage after any stream join. With a join, only stored records take it: they have been joined.
	Batches chan<- *flow.Batch
	// Steps goes to the stream join, if there is one.
	Steps chan<- *streamjoin.Step
}

// A Source is one run's reading. Run owns it; any goroutine may call its other methods.
type Source struct {
	options  Options
	member   group.Config
	group    *group.Group
	reader   *fetch.Reader
	intake   *streamjoin.Intake // nil without a stream join
	waiter   *waiter
	throttle *flow.Throttle
	outage   *backoff.Outage

	assigned []kafka.Partition
	tasks    []*task
	deleted  map[kafka.Partition]error // see pollDeduped

	latecomers        atomic.Pointer[[]kafka.Partition]
	latecomersChanged flow.Signal
	seeded            flow.Signal          // a latecomer has got its checkpoint
	runEnds           atomic.Pointer[Ends] // Options.Ends, with those that have been found since
	found             chan foundEnds

	published  atomic.Pointer[[]*task] // a copy of tasks for other goroutines; nil until the first assignment
	progressed flow.Signal             // a transaction has ended, or the waiter's first round for these tasks
	busy       flow.Meter
	rests      atomic.Int64
	turns      flow.Meter // open while it polls, decodes and passes on, which is long only if a later stage is full
	surveyed   atomic.Pointer[Ends]
}

// New joins the consumer group. The Source must be closed.
func New(options Options) *Source {
	p := options.Plan
	s := &Source{
		options: options,
		member: group.Config{
			Name:           p.Config.Name,
			Topics:         p.Topics(),
			SessionTimeout: p.Config.Kafka.SessionTimeout,
			OneTask:        p.Join.OneTask(),
		},
		reader: fetch.NewReader(options.Systems.Kafka, fetch.Options{
			BufferBytes: p.Budget.Fetch,
			BatchBytes:  p.Budget.Batch,
			Now:         options.Clock.Now,
		}),
		throttle:   flow.NewThrottle(p.Budget),
		outage:     backoff.NewOutage(options.Log, "Kafka"),
		progressed: flow.NewSignal(),
		deleted:    map[kafka.Partition]error{},

		latecomersChanged: flow.NewSignal(),
		seeded:            flow.NewSignal(),
		found:             make(chan foundEnds),
	}
	s.runEnds.Store(&options.Ends)
	if p.Join != nil {
		s.intake = streamjoin.NewIntake(p.Join, options.Decoder, options.Clock)
	}
	s.waiter = newWaiter(options, &s.published, s.progressed)
	if options.Holder != nil {
		s.member.HandOver = s.handOver
	}
	if pattern := p.Pattern(); pattern != nil {
		d := &discoverer{pattern: pattern, sys: options.Systems, log: options.Log}
		s.member.Topics = nil
		s.member.Discover = d.discover
	}
	s.group = group.Join(options.Systems.Kafka, s.member)
	return s
}

// Close leaves the group. It comes after the last commit, so that no successor fences that.
func (s *Source) Close() {
	s.reader.Close()
	s.group.Close()
}

// tickEvery paces what no event announces: idleness, warnings, and the progress of other instances.
const tickEvery = 250 * time.Millisecond

// Run reads until ctx ends. With ends, it returns nil once all is committed up to them. It closes no channel.
func (s *Source) Run(ctx context.Context) error {
	defer s.options.Decoder.ReviewNow()
	ctx, cancel := context.WithCancel(ctx)
	var background sync.WaitGroup
	defer background.Wait()
	defer cancel()
	background.Go(func() { s.waiter.run(ctx) })
	background.Go(func() { s.seedLatecomers(ctx) })
	background.Go(func() { s.findEnds(ctx) })
	ticker := s.options.Clock.NewTicker(tickEvery)
	defer ticker.Stop()
	for {
		mayBeDone, err := s.turn(ctx, ticker.Chan())
		if err != nil {
			return err
		}
		if !mayBeDone {
			continue
		}
		if done, err := s.finished(ctx); done || err != nil {
			return err
		}
	}
}

// turn polls every task once, and then waits for one event and deals with it.
// It reports whether that event can have completed a run with ends.
func (s *Source) turn(ctx context.Context, tick <-chan time.Time) (mayBeDone bool, err error) {
	var pollAgain <-chan struct{}
	var stored <-chan *flow.Stored
	paused := s.options.Pause.On()
	if paused {
		s.rests.Add(1)
	} else {
		stored = s.waiter.pages
		s.turns.Begin()
		pollAgain, err = s.pollAll(ctx)
		s.turns.End()
		if err != nil {
			return false, err
		}
	}
	start := time.Now()
	behind := s.backlog() > 0
	select {
	case <-pollAgain:
		if behind { // waiting for records that are known to be there is the cost of fetching
			s.busy.Since(start)
		}
		return false, nil
	case page := <-stored:
		return false, s.sendStored(ctx, page)
	case <-s.options.Pause.changed:
		return false, nil
	case s.assigned = <-s.group.Assignments():
		return true, s.reconcile(ctx)
	case <-s.seeded:
		return true, s.reconcileIfMember(ctx)
	case found := <-s.found:
		s.adoptEnds(found.ends)
		return true, found.err
	case <-s.progressed:
		return true, s.reclaim(ctx)
	case <-tick:
		s.options.Decoder.Review()
		if !paused {
			err = s.advanceIdle(ctx)
		}
		return true, err // other instances may be the ones to reach the ends
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

func (s *Source) sendStored(ctx context.Context, page *flow.Stored) error {
	b, err := s.options.Decoder.Stored(ctx, page)
	if err != nil {
		return err
	}
	return s.throttle.Send(ctx, s.options.Batches, b)
}

// Committed is part of sink.Owner. It tells the group the offsets, which only monitors of lag use.
func (s *Source) Committed() {
	offsets := map[kafka.Partition]int64{}
	for _, t := range s.publishedTasks() {
		if t.lease.Ended() {
			continue
		}
		for slot, partition := range t.partitions {
			offsets[partition] = t.lease.Committed(slot)
		}
	}
	s.group.Commit(offsets)
	s.progressed.Raise()
}

// Audit is part of sink.Owner. A lease that has lost a commit ends, and its task is then claimed again.
func (s *Source) Audit(ctx context.Context) {
	var leases []*store.Lease
	for _, t := range s.publishedTasks() {
		leases = append(leases, t.lease)
	}
	s.options.Systems.Store.Audit(ctx, leases)
	s.Committed()
}

// MoveTasks asks the group to give some tasks to a member. It reports whether this instance is the one that can.
func (s *Source) MoveTasks(tasks []int32, groupMember string) bool {
	return s.group.Move(tasks, groupMember)
}

// Leads reports whether this instance is its group's leader.
func (s *Source) Leads() bool { return s.group.Leads() }

// NoteEnds tells the source where the logs end, as learned apart from its fetches. The map must not change afterwards.
func (s *Source) NoteEnds(ends Ends) { s.surveyed.Store(&ends) }

// LookAtWaiting has the waiter start a round now.
func (s *Source) LookAtWaiting() { s.waiter.wake.Raise() }

func (s *Source) publishedTasks() []*task {
	if tasks := s.published.Load(); tasks != nil {
		return *tasks
	}
	return nil
}
