package enrich

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/multijoin"
)

// A decodeStage turns each record into a tuple of the fields that the pipeline uses. It works on the goroutine
// that reads, because which partition of a join is read next depends on the event times that it finds.
type decodeStage struct {
	streams  []*streamDecoder
	warnings *warnings
	reviewAt time.Time // when to warn of fields that no record has held; zero if nothing is new

	busy             meter
	records, batches atomic.Int64
}

type streamDecoder struct {
	*streamPlan
	*record.Decoder
	recordBytes int // of arena for a record, as of the last batch
	scratch     []byte
	attrs       []string // of a joined record, in scratch
}

func newDecodeStage(streams []*streamPlan, warnings *warnings) *decodeStage {
	s := &decodeStage{warnings: warnings}
	for _, stream := range streams {
		s.streams = append(s.streams, &streamDecoder{streamPlan: stream, Decoder: record.NewDecoder(stream.layout, stream.options)})
	}
	return s
}

// review warns of missing fields, if that is due or it is the end.
func (s *decodeStage) review(end bool) {
	if !s.reviewAt.IsZero() && (end || time.Now().After(s.reviewAt)) {
		s.reviewAt = time.Time{}
		for _, d := range s.streams {
			s.warnings.set("stream "+d.Name.Value, d.Unseen(d.Name.Value))
		}
	}
}

// decode makes a row of each record. Those of a join, which has a clock, become its step's records instead.
// It waits while the registry is down.
func (s *decodeStage) decode(ctx context.Context, in *input, clock *trackClock) (*batch, error) {
	start := time.Now()
	defer s.busy.since(start)
	s.records.Add(int64(in.count))
	s.batches.Add(1)
	if s.reviewAt.IsZero() {
		s.reviewAt = start.Add(3 * time.Second) // a field is not called missing at the first record that lacks it
	}
	d := s.streams[slices.IndexFunc(s.streams, func(d *streamDecoder) bool { return d.streamPlan == in.stream })]
	b := &batch{input: in, from: in.replayed, to: in.count, width: len(s.streams)}
	var marked eventTime
	var arena arena
	if clock == nil {
		b.recordOf = make([]int32, 0, in.count)
		b.tuples = make([]value.Tuple, 0, in.count)
		arena = newArena(min(in.count*(d.recordBytes+1), in.records.Size()))
	} else {
		in.step.records = recordBatches.Get().(*multijoin.Batch)
		marked = clock.latest
	}
	var r kafka.Record // it escapes, so there is one for all
	for i := range in.count {
		r = in.records.Record(i)
		decoded, err := d.Decode(ctx, in.records.Partition, &r)
		values := decoded.Values
		cause := decoded.Cause
		switch {
		case err != nil:
			return nil, err
		case cause != nil:
		case decoded.Action == record.Skip:
			if i >= in.replayed {
				b.tally.tombstones++
			}
		case clock == nil:
			in.note(i, decoded)
			b.recordOf, b.tuples = append(b.recordOf, int32(i)), append(b.tuples, d.pack(values, &arena))
		default:
			clock.reach(r.Offset)
			before := replayPoint{clock.point, clock.latest}
			cause = d.forJoin(in, &r, values, clock)
			// One batch of a slow topic can span days, of which a replay must not need more than the window.
			if clock.latest-marked > d.joined.markEvery {
				in.step.marks = append(in.step.marks, before)
				marked = clock.latest
			}
		}
		if cause != nil && i >= in.replayed {
			b.failed = append(b.failed, failure{record: int32(i), cause: cause})
		}
	}
	if cap(d.scratch) > 1<<20 { // or one huge record would hold its room for good
		d.scratch = nil
		d.attrs = nil
	}
	d.recordBytes = arena.used / max(1, in.count)
	if clock == nil {
		b.payload = arena.reserved
	}
	return b, nil
}

// decodeStored makes a row of each record or result that has waited, from its messages.
func (s *decodeStage) decodeStored(ctx context.Context, in *input) (*batch, error) {
	defer s.busy.since(time.Now())
	b := &batch{input: in, to: in.count, width: len(s.streams)}
	arena := newArena(0)
	for i, stored := range in.stored.records {
		messages := append([]*deadletter.Message{&stored.Message}, stored.Joined...)
		start := len(b.tuples)
		decoded := record.Decoded{Cause: s.misplaced(messages)}
		for k := 0; k < len(messages) && decoded.Cause == nil && decoded.Action != record.Skip; k++ {
			d := s.streams[k]
			tuple := ""
			if m := messages[k]; m != nil {
				m.Stream = d.Name.Value
				var err error
				if decoded, err = d.decodeMessage(ctx, m); err != nil {
					return nil, err
				}
				tuple = d.pack(decoded.Values, &arena)
			}
			b.tuples = append(b.tuples, tuple)
		}
		switch {
		case decoded.Cause != nil:
			b.tuples = b.tuples[:start]
			b.failed = append(b.failed, failure{record: int32(i), cause: decoded.Cause})
		case decoded.Action == record.Skip:
			b.tuples = b.tuples[:start]
			b.tally.tombstones++
		default:
			in.note(i, decoded)
			b.recordOf = append(b.recordOf, int32(i))
		}
	}
	b.payload = arena.reserved
	return b, nil
}

// misplaced returns why stored messages are not those of the streams in their places, or nil. A stream may have been renamed.
func (s *decodeStage) misplaced(messages []*deadletter.Message) *deadletter.Cause {
	if len(messages) != len(s.streams) {
		return deadletter.Because(deadletter.Malformed, "it was set aside by a pipeline of %d streams, and this one has %d", len(messages), len(s.streams))
	}
	for k, m := range messages {
		if m == nil {
			continue
		}
		// Streams that share a topic differ only by name.
		named := slices.IndexFunc(s.streams, func(d *streamDecoder) bool { return d.Name.Value == m.Stream })
		if d := s.streams[k]; m.Topic != d.Topic.Value || named >= 0 && named != k && s.streams[named].Topic.Value == m.Topic {
			return deadletter.Because(deadletter.Malformed, "it was set aside when stream %d was %s (topic %s), and that is now %s (topic %s)",
				k+1, m.Stream, m.Topic, d.Name.Value, d.Topic.Value)
		}
	}
	return nil
}

func (d *streamDecoder) decodeMessage(ctx context.Context, m *deadletter.Message) (record.Decoded, error) {
	headers, err := record.ParseHeadersJSON(m.Headers)
	if err != nil {
		return record.Decoded{Cause: deadletter.Because(deadletter.Malformed, "the stored headers: %v", err)}, nil
	}
	if m.Value == nil && d.joined != nil {
		return record.Decoded{Cause: deadletter.Because(deadletter.Malformed, "the message of %s was no longer in its topic when it was to be set aside", m.Stream)}, nil
	}
	r := kafka.Record{Offset: m.Offset, Timestamp: m.Timestamp, Key: m.Key, Value: m.Value, Headers: headers}
	return d.Decode(ctx, kafka.Partition{Topic: m.Topic, Index: m.Partition}, &r)
}

func (d *streamDecoder) pack(values []value.Value, arena *arena) value.Tuple {
	d.scratch = d.scratch[:0]
	for _, v := range values {
		d.scratch = value.Pack(d.scratch, v)
	}
	return arena.keep(d.scratch)
}
