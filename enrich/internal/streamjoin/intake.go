package streamjoin

import (
	"context"
	"sort"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/multijoin"
)

// A Decoder is the decode stage, as a join uses it.
type Decoder interface {
	Each(
		ctx context.Context,
		f *flow.Fetched,
		from int,
		use func(*kafka.Record, []value.Value) *deadletter.Cause,
	) (flow.Outcomes, error)
}

// An Intake makes fetched messages into steps, for all tasks of one source.
type Intake struct {
	plan       *plan.Join
	decoder    Decoder
	clock      clockwork.Clock
	attributes []*Attributes // by stream

	// Of one record:
	scratch []byte
	encoded []string // its attributes, in scratch
}

// NewIntake returns an intake for one goroutine.
func NewIntake(j *plan.Join, decoder Decoder, clock clockwork.Clock) *Intake {
	in := &Intake{plan: j, decoder: decoder, clock: clock}
	for _, stream := range j.Streams {
		in.attributes = append(in.attributes, NewAttributes(stream))
	}
	return in
}

// Read moves a track past its next messages, and returns the step that has them.
func (in *Intake) Read(ctx context.Context, t *Task, track int, f *flow.Fetched) (*Step, error) {
	tr := t.tracks[track]
	tr.silence.reset(in.clock.Now())
	// A rebuild reads records again whose dead letters are committed.
	reread := sort.Search(f.Count, func(i int) bool { return f.Messages.Offset(i) >= tr.committed })
	step, err := in.newStep(ctx, t.joiner, f, reread, &tr.position)
	if err != nil {
		return nil, err
	}
	tr.reach(f.Next)
	step.track = track
	step.positions = t.positions()
	return step, nil
}

// newStep decodes messages at a position, which it moves on. The first from of them add nothing to the step's batch.
func (in *Intake) newStep(ctx context.Context, j *joiner, f *flow.Fetched, from int, at *position) (*Step, error) {
	origin := &consumed{Fetched: f, checkpoint: j.newCheckpoint()}
	input := &flow.Input{Origin: origin}
	step := &Step{
		Batch:      &flow.Batch{Input: input, From: from, To: f.Count, Width: len(in.plan.Streams)},
		joiner:     j,
		checkpoint: &origin.checkpoint,
		fetched:    f,
		records:    recordBatches.Get().(*multijoin.Batch),
	}
	// One batch of a slow topic can span days, of which a rebuild must not need more than the window.
	markEvery := in.plan.Window / 4
	marked := at.latest
	outcomes, err := in.decoder.Each(ctx, f, from, func(r *kafka.Record, values []value.Value) *deadletter.Cause {
		at.reach(r.Offset)
		before := at.rebuildPoint()
		cause := in.addRecord(step, r, values, at)
		if at.latest-marked > markEvery {
			step.marks = append(step.marks, before)
			marked = at.latest
		}
		return cause
	})
	step.Batch.Outcomes = outcomes

	const keptScratch = 1 << 20 // or one huge record would hold its room for good
	if cap(in.scratch) > keptScratch {
		in.scratch = nil
		in.encoded = nil
	}
	return step, err
}

// addRecord adds a record to a step, unless a cause makes it a dead letter.
func (in *Intake) addRecord(step *Step, r *kafka.Record, values []value.Value, at *position) *deadletter.Cause {
	stream := step.fetched.Stream
	t, cause := eventTimeOf(stream, r, values)
	if cause != nil {
		return cause
	}
	if t < at.watermark(stream) {
		return late(stream, t, at)
	}
	// The record moves time on even if an attribute then makes it a dead letter. Checkpoints depend on that.
	at.Time = max(at.Time, t)
	at.latest = max(at.latest, t)

	attributes := in.attributes[stream.Index]
	scratch := in.scratch[:0]
	encoded := in.encoded[:0]
	for i := range stream.Joined.Attributes {
		start := len(scratch)
		var err error
		scratch, err = attributes.Append(scratch, i, values)
		if err != nil {
			return deadletter.Because(deadletter.BadValue, "join on %s: %v", stream.Joined.Attributes[i].Name, err)
		}
		encoded = append(encoded, value.Borrow(scratch[start:]))
	}
	start := len(scratch)
	for _, v := range values[:stream.Joined.PayloadFields] {
		scratch = value.Pack(scratch, v)
	}
	step.records.Append(multijoin.Record{
		ID:      recordID(step.fetched.Messages.Partition.Index, r.Offset),
		Time:    t,
		Attrs:   encoded,
		Payload: value.Borrow(scratch[start:]),
	})
	in.scratch = scratch
	in.encoded = encoded
	return nil
}
