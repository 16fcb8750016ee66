package streamjoin

import (
	"context"
	"iter"
	"slices"
	"sort"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/multijoin"
)

// A single stream with `dedupe` has a task for each partition, without an engine. A step's batch has the rows of its
// records, and goes on without the repeats. So order, deletes, `wait` and dead letters are as without `dedupe`, and
// the state only adds where a rebuild starts. A step that is read again fills the key set, and goes no further.

// ReadSingle is Read for a single stream. Where the rebuild ends among the messages, they make two steps.
func (in *Intake) ReadSingle(ctx context.Context, t *Task, track int, f *flow.Fetched) (steps []*Step, _ error) {
	tr := t.tracks[track]
	parts := []*flow.Fetched{f}
	if tr.Offset < tr.committed && tr.committed < f.Next {
		parts = split(f, tr.committed)
	}
	for _, part := range parts {
		step, err := in.newSingleStep(ctx, t.joiner, part, tr)
		if err != nil {
			return nil, err
		}
		tr.reach(part.Next)
		step.track = track
		step.positions = t.positions()
		steps = append(steps, step)
	}
	return steps, nil
}

// split returns the messages before an offset, and the others.
func split(f *flow.Fetched, offset int64) []*flow.Fetched {
	head := *f
	head.Count = sort.Search(f.Count, func(i int) bool { return f.Messages.Offset(i) >= offset })
	head.Next = offset
	tail := *f
	tail.Messages = f.Messages.From(head.Count)
	tail.Count -= head.Count
	return []*flow.Fetched{&head, &tail}
}

// newSingleStep decodes a track's next messages, and moves its stream time on.
func (in *Intake) newSingleStep(ctx context.Context, j *joiner, f *flow.Fetched, tr *track) (*Step, error) {
	b, err := in.decoder.Fetched(ctx, f)
	if err != nil {
		return nil, err
	}
	b.Origin = &deduped{Fetched: f}
	step := &Step{
		Batch:     b,
		joiner:    j,
		fetched:   f,
		sightings: sightingLists.Get().(*sightings),
		reread:    tr.Offset < tr.committed,
	}
	step.sightings.lost = tr.lost
	values := make([]value.Value, f.Stream.Layout.Len())
	marked := tr.latest
	var refused flow.Outcomes
	for m, err := range in.readable(ctx, b, f, values) {
		if err != nil {
			return nil, err
		}
		tr.reach(m.Offset)
		before := tr.rebuildPoint()
		cause := sightSingle(step.sightings, tr, m)
		if cause != nil && m.unreadable == nil {
			refused.Fail(int32(m.index), cause)
		}
		marked = in.mark(step, tr, before, marked)
	}
	b.Merge(refused)
	step.horizon = tr.horizon()
	return step, nil
}

// sightSingle shows `dedupe` a record of a single stream, and returns why it is a dead letter unless it is a repeat.
//
// Nothing needs to be known about a record whose key is null, so its time does not matter. A delete can be late like
// any record: applying one that repeats a forgotten delete would lose the row that was inserted since.
func sightSingle(s *sightings, tr *track, m decoded) *deadletter.Cause {
	stream := m.dedupeKey.stream
	t, badTime := eventTimeOf(stream, m.Record, m.values)
	if badTime == nil {
		tr.Time = max(tr.Time, t)
		tr.latest = max(tr.latest, t)
	}
	key, badKey := s.keyOf(m.dedupeKey, m.values, m.deletes)
	switch {
	case key == "":
		return badKey
	case badTime != nil:
		return badTime
	}
	s.add(m.index, multijoin.Sighting{Key: key, Time: t, Since: tr.horizon()})
	switch {
	case m.Offset < tr.committed:
	case t < tr.watermark(stream):
		cause := late(stream, t, &tr.position)
		return deadletter.Because(cause.Reason, "%s, so dedupe cannot tell whether it is a repeat", cause.Detail)
	case tr.lost != nil && t-stream.Repeats.Within <= tr.lostUpTo:
		s.unsure = append(s.unsure, len(s.list)-1)
	}
	return nil
}

// readable yields the records of a decoded batch that `dedupe` can judge, in order. Each is valid until the next.
//
// A delete's row may have only the fields of `upsert_key`, and a record with a bad value has no row, so those are read
// again. Then the copies of a bad record are repeats, and a replay of the dead letters loads it once.
func (in *Intake) readable(
	ctx context.Context, b *flow.Batch, f *flow.Fetched, values []value.Value,
) iter.Seq2[decoded, error] {
	return func(yield func(decoded, error) bool) {
		row := 0
		dead := b.Dead
		var message kafka.Record // it escapes, so there is one for all
		for i := range int32(f.Count) {
			message = f.Messages.Record(int(i))
			m := decoded{Record: &message, index: int(i)}
			var err error
			switch {
			case row < b.Rows() && b.RecordOf[row] == i:
				m.deletes = b.Action(i) == flow.Delete
				if m.deletes {
					err = in.inspect(ctx, f, &m)
				} else {
					value.Unpack(b.Tuples[row], values)
					m.values = values
					m.dedupeKey = in.dedupeKeys[0]
				}
				row++
			case len(dead) > 0 && dead[0].Record == i:
				m.unreadable = dead[0].Cause
				dead = dead[1:]
				if m.unreadable.Reason == deadletter.BadValue {
					err = in.inspect(ctx, f, &m)
				}
			}
			if (m.values != nil || err != nil) && !yield(m, err) {
				return
			}
		}
	}
}

// An inspection reads just the event time and the key of a single stream.
type inspection struct {
	*record.Inspector
	key *Attributes
}

// inspect gives a record its values, if it shows its event time and its key. A tombstone has neither of its own.
func (in *Intake) inspect(ctx context.Context, f *flow.Fetched, m *decoded) error {
	if record.IsTombstone(m.Record) {
		return nil
	}
	if in.inspection == nil {
		bare := in.plan.Bare[0]
		in.inspection = &inspection{Inspector: record.NewInspector(bare.Layout, bare.Decoding), key: NewDedupeKey(bare)}
	}
	seen, err := in.inspection.Inspect(ctx, f.Messages.Partition, m.Record)
	m.values = seen.Values
	m.dedupeKey = in.inspection.key
	m.deletes = m.deletes || f.Stream.Decoding.Upsert && in.inspection.IsDeleteEvent()
	return err
}

// SkipDeleted starts a single stream's rebuild at a later offset, since retention has deleted what lies before it.
// That does no harm if the partition has been quiet since. So lost ends the task only if a record comes that may be a
// repeat of a deleted one.
func (t *Task) SkipDeleted(track int, to int64, lost error) {
	tr := t.tracks[track]
	tr.lost = lost
	stored := t.joiner.state.Tracks[track]
	tr.lostUpTo = stored.Read.Time
	if stored.Ahead != nil {
		tr.lostUpTo = *stored.Ahead
	}
	// The Rebuild point thus stays among the deleted records for as long as they matter, and a restart knows of them too.
	tr.latest = max(tr.latest, tr.lostUpTo)
	tr.reach(to)
}

// takeSingle passes on a single stream's step without its repeats.
func (j *joiner) takeSingle(step *Step) error {
	b := step.Batch
	defer step.sightings.release()
	if err := j.judge(step); err != nil {
		return err
	}
	j.positions = step.positions
	now := j.positions[step.track].rebuildPoint()
	history := j.histories[step.track].add(step.marks, now, j.plan.Window).trim(step.horizon)
	j.histories[step.track] = history
	if step.reread {
		b.Release()
		return nil
	}
	dropRows(b, step.sightings.repeats)

	origin := b.Origin.(*deduped)
	origin.track = step.track
	origin.slot = j.slots[step.track]
	origin.before = j.state.Tracks[step.track]
	origin.checkpoint = j.advance(false)
	track := &j.state.Tracks[step.track]
	track.Settled = track.Read.Offset
	track.Rebuild = history[0]
	track.Ahead = nil
	return j.emit(b)
}

// dropRows removes those of the repeats and of the dead letters.
func dropRows(b *flow.Batch, unwanted []bool) {
	if b.Skipped.Duplicates == 0 && len(b.Dead) == 0 {
		return
	}
	for _, dead := range b.Dead {
		unwanted[dead.Record] = true
	}
	kept := 0
	tags := b.Tags[:0]
	for row, record := range b.RecordOf {
		if unwanted[record] {
			continue
		}
		b.RecordOf[kept] = record
		b.Tuples[kept] = b.Tuples[row]
		if row < len(b.Tags) {
			tags = append(tags, b.Tags[row])
		}
		kept++
	}
	b.RecordOf = b.RecordOf[:kept]
	b.Tuples = b.Tuples[:kept]
	b.Tags = tags
}

// deduped is the flow.Origin of a single stream's messages. Its batch has rows, so it may be committed in pieces.
type deduped struct {
	*flow.Fetched
	checkpoint  checkpoint // after the last piece
	track, slot int
	before      trackState // as of the batch before
}

// Progress gives an earlier piece the Rebuild point and the stream time from before the batch. A rebuild finds
// the time that the piece has reached.
func (d *deduped) Progress(_, to int) store.Progress {
	if to == d.Len() {
		return d.checkpoint.progress(true)
	}
	track := d.before
	track.Read.Offset = d.Messages.Offset(to)
	track.Settled = track.Read.Offset
	track.Ahead = &d.checkpoint.state.Tracks[d.track].Read.Time

	piece := d.checkpoint
	piece.state = new(*piece.state)
	piece.state.Tracks = slices.Clone(piece.state.Tracks)
	piece.state.Tracks[d.track] = track
	piece.offsets = slices.Clone(piece.offsets)
	piece.offsets[d.slot] = track.Read.Offset
	return piece.progress(true)
}

func (d *deduped) Size() int { return d.Fetched.Size() + d.checkpoint.size() }
