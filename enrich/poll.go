package enrich

import (
	"context"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
)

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
		s.busy.since(start)
		if err != nil {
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
		in.next = max(s.ends[tr.partition], tr.committed)
		if t.join == nil {
			tr.feed.Close()
		}
		in.count = before(in.next)
	}
	if t.join == nil {
		tr.Offset = in.next
		return s.decode.decode(ctx, in, nil)
	}
	in.replayed = before(tr.committed)
	in.step = &joinStep{track: tr.index}
	tr.heardAt = in.readAt
	b, err := s.decode.decode(ctx, in, &tr.trackClock)
	tr.reach(in.next)
	return b, err
}

func (s *source) send(ctx context.Context, t *task, b *batch) error {
	backlog := s.backlog()
	b.caughtUp = backlog == 0
	if b.caughtUp {
		s.rests.Add(1)
	}
	if step := b.step; step != nil {
		t.settling = !slices.ContainsFunc(t.tracks, func(tr *track) bool { return !s.trackAtEnd(tr, tr.Offset) })
		step.task, step.tasks, step.clocks, step.backlog, step.settle = t.join, len(s.tasks), t.clocks(), int(min(backlog, math.MaxInt32)), t.settling
	}
	return s.throttle.send(ctx, s.out, b)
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
