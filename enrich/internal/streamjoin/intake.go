package streamjoin

import (
	"cmp"
	"context"
	"slices"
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
	Fetched(ctx context.Context, f *flow.Fetched) (*flow.Batch, error)
	Each(
		ctx context.Context,
		f *flow.Fetched,
		from int,
		use func(*kafka.Record, []value.Value, *deadletter.Cause) *deadletter.Cause,
	) (flow.Outcomes, error)
	Warn(origin string, warnings []string)
}

// An Intake makes fetched messages into steps, for all tasks of one source.
type Intake struct {
	plan       *plan.Join
	decoder    Decoder
	clock      clockwork.Clock
	attributes []*Attributes // by stream
	dedupeKeys []*Attributes // by stream; nil for one without `dedupe`
	inspection *inspection   // nil until a single stream needs it
	bare       []*bareStream // by stream; nil until a rebuild needs it
	warnings   []string

	// Of one record:
	scratch []byte
	encoded []string // its attributes, in scratch
}

// NewIntake returns an intake for one goroutine.
func NewIntake(j *plan.Join, decoder Decoder, clock clockwork.Clock) *Intake {
	in := &Intake{plan: j, decoder: decoder, clock: clock, bare: make([]*bareStream, len(j.Streams))}
	for _, stream := range j.Streams {
		in.attributes = append(in.attributes, NewAttributes(stream))
		in.dedupeKeys = append(in.dedupeKeys, NewDedupeKey(stream))
	}
	return in
}

// Read moves a track past its next messages, and returns the step that has them.
func (in *Intake) Read(ctx context.Context, t *Task, track int, f *flow.Fetched) (*Step, error) {
	tr := t.tracks[track]
	quietFrom := tr.quietFrom
	step, err := in.newStep(ctx, t.joiner, f, tr)
	if err != nil {
		return nil, err
	}
	// A partition that has only records of other kinds must become idle, or it would hold event time back for ever.
	if tr.stream.WhereParts == nil || tr.quietFrom != quietFrom {
		tr.silence.reset(in.clock.Now())
	}
	tr.reach(f.Next)
	step.track = track
	step.positions = t.positions()
	return step, nil
}

// newStep decodes a track's next messages, and moves its position on.
func (in *Intake) newStep(ctx context.Context, j *joiner, f *flow.Fetched, tr *track) (*Step, error) {
	// Those that a rebuild reads again have been counted.
	from := sort.Search(f.Count, func(i int) bool { return f.Messages.Offset(i) >= tr.committed })
	origin := &consumed{Fetched: f, checkpoint: j.newCheckpoint()}
	input := &flow.Input{Origin: origin}
	step := &Step{
		Batch:      &flow.Batch{Input: input, From: from, To: f.Count, Width: len(in.plan.Streams)},
		joiner:     j,
		checkpoint: &origin.checkpoint,
		fetched:    f,
		records:    recordBatches.Get().(*multijoin.Batch),
	}
	dedupeKey := in.dedupeKeys[f.Stream.Index]
	if dedupeKey != nil {
		step.sightings = sightingLists.Get().(*sightings)
	}
	marked := tr.latest
	index := 0
	use := func(r *kafka.Record, values []value.Value, cause *deadletter.Cause) *deadletter.Cause {
		tr.reach(r.Offset)
		tr.quietFrom = r.Offset + 1
		before := tr.rebuildPoint()
		m := decoded{Record: r, values: values, attributes: in.attributes[f.Stream.Index]}
		if dedupeKey != nil {
			for f.Messages.Offset(index) < r.Offset {
				index++
			}
			m.index = index
			m.dedupeKey = dedupeKey
		}
		switch {
		case r.Offset < tr.committed:
			cause = in.readAgain(ctx, step, tr, m, cause)
		case cause == nil:
			cause = in.addRecord(step, m, tr)
		}
		marked = in.mark(step, tr, before, marked)
		return cause
	}
	outcomes, err := in.decoder.Each(ctx, f, from, use)
	step.Batch.Outcomes = outcomes
	if dedupeKey != nil {
		step.horizon = tr.horizon()
	}
	in.reviewKeys()

	const keptScratch = 1 << 20 // or one huge record would hold its room for good
	if cap(in.scratch) > keptScratch {
		in.scratch = nil
		in.encoded = nil
	}
	return step, cmp.Or(err, ctx.Err()) // readAgain may have been interrupted
}

// mark notes the point before a record that has taken event time well beyond the last mark's, and returns the time
// that is then marked. One batch of a slow topic can span days, of which a rebuild must not need more than the window.
func (in *Intake) mark(step *Step, tr *track, before rebuildPoint, marked eventTime) eventTime {
	if tr.latest-marked <= in.plan.Window/4 {
		return marked
	}
	step.marks = append(step.marks, before)
	return tr.latest
}

// decoded is a message with its values.
type decoded struct {
	*kafka.Record
	values     []value.Value
	attributes *Attributes       // of the stream by whose layout the values go
	unreadable *deadletter.Cause // if set, the values are only those that it is joined on

	// With `dedupe`:
	dedupeKey *Attributes // by the same layout
	index     int         // among the step's messages
	deletes   bool
}

// addRecord adds a record to a step, unless a cause makes it a dead letter.
func (in *Intake) addRecord(step *Step, m decoded, tr *track) *deadletter.Cause {
	record, cause := in.encode(m, &tr.position)
	if s := step.sightings; s != nil {
		cause = sight(step, tr, m, record.Time, cause)
		if cause == nil {
			s.joined = append(s.joined, int32(m.index))
		}
	}
	if cause == nil {
		record.ID = recordID(step.fetched.Messages.Partition.Index, m.Offset)
		step.records.Append(record)
	}
	return cause
}

// encode returns a record without its ID, which is valid until the next call, and moves the stream time on.
// A late one has just its time.
func (in *Intake) encode(m decoded, at *position) (multijoin.Record, *deadletter.Cause) {
	stream := m.attributes.stream
	t, cause := eventTimeOf(stream, m.Record, m.values)
	if cause != nil {
		return multijoin.Record{}, cause
	}
	if t < at.watermark(stream) {
		return multijoin.Record{Time: t}, late(stream, t, at)
	}
	// The record moves time on even if an attribute then makes it a dead letter: lateness does not depend on keys.
	at.Time = max(at.Time, t)
	at.latest = max(at.latest, t)

	scratch := in.scratch[:0]
	encoded := in.encoded[:0]
	for i := range stream.Joined.Attributes {
		start := len(scratch)
		var err error
		scratch, err = m.attributes.Append(scratch, i, m.values)
		if err != nil {
			name := stream.Joined.Attributes[i].Name
			return multijoin.Record{}, deadletter.Because(deadletter.BadValue, "join on %s: %v", name, err)
		}
		encoded = append(encoded, value.Borrow(scratch[start:]))
	}
	start := len(scratch)
	if m.unreadable != nil {
		scratch = packCause(scratch, m.unreadable)
	}
	for _, v := range m.values[:stream.Joined.PayloadFields] {
		scratch = value.Pack(scratch, v)
	}
	in.scratch = scratch
	in.encoded = encoded
	return multijoin.Record{Time: t, Attrs: encoded, Payload: value.Borrow(scratch[start:])}, nil
}

// warnOnce adds a warning that stays for the rest of the run.
func (in *Intake) warnOnce(warning string) {
	if !slices.Contains(in.warnings, warning) {
		in.warnings = append(in.warnings, warning)
		in.decoder.Warn("stream join", slices.Clone(in.warnings))
	}
}
