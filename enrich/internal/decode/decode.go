// Package decode is the stage that turns each message into a tuple of the fields that the pipeline uses.
//
// It has no goroutine of its own. It works on the one that reads, because which partition of a stream join is read
// next depends on the event times that it finds.
package decode

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A Stage decodes the messages of all streams. One goroutine uses it; any may call Stats.
// Its methods wait while the schema registry is down, so their only error is that of ctx.
type Stage struct {
	streams  []*streamDecoder
	clock    clockwork.Clock
	warn     flow.Warn
	reviewAt time.Time // when to warn of fields that no record has held; zero if nothing is new

	busy             flow.Meter
	records, batches atomic.Int64
}

type streamDecoder struct {
	*plan.Stream
	*record.Decoder
	where      *Where // nil if the stream has none
	joined     bool   // there are other streams
	tupleBytes int    // of a record, as of the last batch
	scratch    []byte
}

// New returns the stage for a plan's streams.
func New(streams []*plan.Stream, clock clockwork.Clock, warn flow.Warn) *Stage {
	s := &Stage{clock: clock, warn: warn}
	for _, stream := range streams {
		decoder := record.NewDecoder(stream.Layout, stream.Decoding)
		s.streams = append(s.streams, &streamDecoder{
			Stream:  stream,
			Decoder: decoder,
			where:   NewWhere(stream),
			joined:  len(streams) > 1,
		})
	}
	return s
}

// Stats are the stage's totals.
type Stats struct {
	Busy             time.Duration
	Records, Batches int64 // fetched ones
}

// Stats returns the totals so far.
func (s *Stage) Stats() Stats {
	return Stats{Busy: s.busy.Total(), Records: s.records.Load(), Batches: s.batches.Load()}
}

// Fetched makes a row of each message, for a pipeline with a single stream.
func (s *Stage) Fetched(ctx context.Context, f *flow.Fetched) (*flow.Batch, error) {
	defer s.busy.Since(time.Now())
	d := s.begin(f)
	b := &flow.Batch{
		Input:    &flow.Input{Origin: f},
		To:       f.Count,
		RecordOf: make([]int32, 0, f.Count),
		Tuples:   make([]value.Tuple, 0, f.Count),
		Width:    1,
	}
	arena := flow.NewArena(min(f.Count*(d.tupleBytes+1), f.Size()))
	var message kafka.Record // it escapes, so there is one for all
	for i := range f.Count {
		message = f.Messages.Record(i)
		decoded, err := d.Decode(ctx, f.Messages.Partition, &message)
		skipped := false
		if d.where != nil && err == nil {
			skipped, err = d.where.Skips(ctx, d.Decoder, f.Messages.Partition, &message, &decoded)
		}
		switch {
		case err != nil:
			return nil, err
		case skipped:
			b.Skipped.Where++
		case decoded.Cause != nil:
			b.Fail(int32(i), decoded.Cause)
		case decoded.Action == record.Skip:
			b.Skipped.Tombstones++
		default:
			noteAction(b, i, &decoded)
			b.RecordOf = append(b.RecordOf, int32(i))
			b.Tuples = append(b.Tuples, d.pack(decoded.Values, &arena))
		}
	}
	const keptScratch = 1 << 20 // or one huge record would hold its room for good
	if cap(d.scratch) > keptScratch {
		d.scratch = nil
	}
	d.tupleBytes = arena.Used() / max(1, f.Count)
	b.Payload = arena.Reserved()
	return b, nil
}

// Each hands use the values of every message that is not skipped, or else why it has none. They are valid during that
// call. The cause that use returns makes a dead letter. Skipped messages are counted from an index on: the earlier
// ones have been committed before.
func (s *Stage) Each(
	ctx context.Context,
	f *flow.Fetched,
	from int,
	use func(*kafka.Record, []value.Value, *deadletter.Cause) *deadletter.Cause,
) (outcomes flow.Outcomes, err error) {
	defer s.busy.Since(time.Now())
	d := s.begin(f)
	var message kafka.Record // it escapes, so there is one for all
	for i := range f.Count {
		message = f.Messages.Record(i)
		decoded, err := d.Decode(ctx, f.Messages.Partition, &message)
		skipped := false
		if d.where != nil && err == nil {
			skipped, err = d.where.Skips(ctx, d.Decoder, f.Messages.Partition, &message, &decoded)
		}
		switch {
		case err != nil:
			return flow.Outcomes{}, err
		case !skipped && decoded.Action != record.Skip:
			if cause := use(&message, decoded.Values, decoded.Cause); cause != nil {
				outcomes.Fail(int32(i), cause)
			}
		case i < from:
		case skipped:
			outcomes.Skipped.Where++
		default:
			outcomes.Skipped.Tombstones++
		}
	}
	return outcomes, nil
}

// Warn passes on what a user of Each has to say about the records.
func (s *Stage) Warn(origin string, warnings []string) { s.warn(origin, warnings) }

// begin counts an input, and returns its stream's decoder.
func (s *Stage) begin(f *flow.Fetched) *streamDecoder {
	s.records.Add(int64(f.Count))
	s.batches.Add(1)
	if s.reviewAt.IsZero() {
		s.reviewAt = s.clock.Now().Add(reviewAfter)
	}
	return s.streams[f.Stream.Index]
}

// noteAction records what is unusual about a change event, whose row is about to be added.
func noteAction(b *flow.Batch, i int, decoded *record.Decoded) {
	switch {
	case decoded.Action == record.Delete:
		b.SetAction(i, flow.Delete)
		if !decoded.WholeRow {
			b.SetTag(b.Rows(), flow.LeftOut)
		}
	case decoded.Unchanged:
		b.SetAction(i, flow.Partial)
	}
}

func (d *streamDecoder) pack(values []value.Value, arena *flow.Arena) value.Tuple {
	d.scratch = d.scratch[:0]
	for _, v := range values {
		d.scratch = value.Pack(d.scratch, v)
	}
	return arena.Keep(d.scratch)
}

// reviewAfter keeps a field from being called missing at the first record that lacks it.
const reviewAfter = 3 * time.Second

// Review warns of the fields that no record has held and of settings that do not fit the records,
// if that is due.
func (s *Stage) Review() {
	if s.clock.Now().After(s.reviewAt) {
		s.ReviewNow()
	}
}

// ReviewNow is Review for the end of the input.
func (s *Stage) ReviewNow() {
	if s.reviewAt.IsZero() {
		return
	}
	s.reviewAt = time.Time{}
	for _, d := range s.streams {
		name := d.Name.Value
		s.warn("stream "+name, append(d.Warnings(name), d.where.warnings(name)...))
	}
}
