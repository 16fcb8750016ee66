package source

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/enrich/internal/stuck"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// pollAll passes on one batch of each task that has one, and returns a channel that says when to poll again.
func (s *Source) pollAll(ctx context.Context) (again <-chan struct{}, err error) {
	again = s.reader.Ready()
	for _, t := range s.tasks {
		if t.tracks == nil {
			continue
		}
		var sent bool
		switch {
		case t.join == nil:
			sent, err = s.pollSingle(ctx, t)
		case s.options.Plan.Join.Single():
			sent, err = s.pollDeduped(ctx, t)
		default:
			sent, err = s.pollJoin(ctx, t)
		}
		if err != nil {
			return nil, err
		}
		if sent {
			again = flow.AtOnce
		}
	}
	return again, nil
}

// pollSingle reads a task that is one partition of the only stream.
func (s *Source) pollSingle(ctx context.Context, t *task) (sent bool, err error) {
	tr := t.tracks[0]
	if s.atEnd(tr) {
		return false, nil
	}
	fetched, err := s.pollTrack(t, tr)
	if fetched == nil {
		return false, err
	}
	if s.atEnd(tr) {
		tr.feed.Close()
	}
	b, err := s.options.Decoder.Fetched(ctx, fetched)
	if err != nil {
		return false, err
	}
	s.flushIfCaughtUp(b)
	return true, s.throttle.Send(ctx, s.options.Batches, b)
}

// pollJoin reads the track of a join that is furthest behind in event time, among those that have records.
func (s *Source) pollJoin(ctx context.Context, t *task) (sent bool, err error) {
	allAtEnd := true
	for _, i := range t.join.ReadOrder() {
		tr := t.tracks[i]
		if s.atEnd(tr) {
			continue
		}
		allAtEnd = false
		fetched, err := s.pollTrack(t, tr)
		if err != nil {
			return false, err
		}
		if fetched != nil {
			step, err := s.intake.Read(ctx, t.join, i, fetched)
			if err != nil {
				return false, err
			}
			return true, s.sendStep(ctx, t, step)
		}
		if end, known := tr.feed.End(); !known || tr.offset < end {
			tr.feed.Need() // its records are on their way, and the others must not run ahead of it
			return false, nil
		}
	}
	if allAtEnd && !t.settling {
		return true, s.sendStep(ctx, t, t.join.EmptyStep())
	}
	return false, nil
}

// pollTrack moves a track past its next messages and returns them, or nil if there are none to be had now.
func (s *Source) pollTrack(t *task, tr *track) (*flow.Fetched, error) {
	start := time.Now()
	messages, err := tr.feed.Poll()
	s.busy.Since(start)
	if _, recreated := errors.AsType[*fetch.TopicRecreatedError](err); recreated && tr.stream.Pattern != nil {
		s.renew(t)
		return nil, nil
	}
	if err != nil {
		return nil, s.explain(err, tr)
	}
	if messages == nil {
		return nil, nil
	}
	fetched := flow.NewFetched(t.lease, tr.stream, messages)
	if end, bounded := s.endOf(tr); bounded && fetched.Next >= end {
		fetched.Next = end
		fetched.Count = sort.Search(messages.Len(), func(i int) bool { return messages.Offset(i) >= end })
	}
	tr.offset = fetched.Next
	return fetched, nil
}

// renew has a task claimed again: a pattern is to read its topic as a new one, or its rebuild is to start later.
func (s *Source) renew(t *task) {
	t.handedOver.Store(true)
	t.lease.End()
	s.progressed.Raise()
}

// explain adds the way forward to a feed's error.
func (s *Source) explain(err error, tr *track) error {
	file := s.options.Plan.Config
	deleted, ok := errors.AsType[*fetch.OffsetsDeletedError](err)
	if ok && deleted.Start <= tr.rereadTo { // all of them were read before, so only the open windows are at stake
		return stuck.Join(file, len(file.Streams), rebuildError{OffsetsDeletedError: deleted, owner: plan.StateOwner(file)})
	}
	return stuck.Reading(file, err)
}

// A rebuildError says that retention has deleted records which had been read, and were to be read again.
type rebuildError struct {
	*fetch.OffsetsDeletedError
	owner string
}

func (e rebuildError) Error() string {
	return fmt.Sprintf("%v: retention has deleted offsets %d to %d, and %s needs them to rebuild its state",
		e.Partition, e.Offset, e.Start-1, e.owner)
}

func (s *Source) sendStep(ctx context.Context, t *task, step *streamjoin.Step) error {
	backlog := s.flushIfCaughtUp(step.Batch)
	t.settling = !slices.ContainsFunc(t.tracks, func(tr *track) bool { return !s.atEnd(tr) })
	step.Settle = t.settling
	step.Tasks = len(s.tasks)
	step.Backlog = int(min(backlog, math.MaxInt32))
	return flow.SendWith(ctx, s.throttle, s.options.Steps, step, step.Batch)
}

// advanceIdle lets the event time of silent partitions move on.
func (s *Source) advanceIdle(ctx context.Context) error {
	for _, t := range s.tasks {
		emptyUntil := func(i int) time.Time { return s.emptyUntil(t.tracks[i]) }
		if t.join == nil || !t.join.AdvanceIdle(s.options.Clock.Now(), emptyUntil) {
			continue
		}
		if err := s.sendStep(ctx, t, t.join.EmptyStep()); err != nil {
			return err
		}
	}
	return nil
}

// emptyUntil believes a broker's word that a log has nothing new only if no other answer contradicts it.
func (s *Source) emptyUntil(tr *track) time.Time {
	surveyed := s.surveyed.Load()
	if surveyed != nil && (*surveyed)[tr.partition] > tr.offset {
		return time.Time{}
	}
	return tr.feed.EmptyUntil(tr.offset)
}

// flushIfCaughtUp marks a batch that nothing is known to follow, and returns the backlog.
func (s *Source) flushIfCaughtUp(b *flow.Batch) (backlog int64) {
	backlog = s.backlog()
	if backlog == 0 {
		b.Flush = true
		s.rests.Add(1)
	}
	return backlog
}

// backlog returns how many offsets are known to be there for reading.
func (s *Source) backlog() (offsets int64) {
	for _, t := range s.tasks {
		for _, tr := range t.tracks {
			if !s.atEnd(tr) {
				end, _ := tr.feed.End()
				offsets += max(0, end-tr.offset)
			}
		}
	}
	return offsets
}
