package decode

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
)

// Stored makes a row of each stored record, from its messages. A stored result of a stream join has one for each
// stream, so it need not be joined again.
func (s *Stage) Stored(ctx context.Context, stored *flow.Stored) (*flow.Batch, error) {
	defer s.busy.Since(time.Now())
	b := &flow.Batch{
		// The waiter reads no more until these are committed.
		Input: &flow.Input{Origin: stored, Flush: true},
		To:    stored.Len(),
		Width: len(s.streams),
	}
	var arena flow.Arena
	for i := range stored.Len() {
		before := len(b.Tuples)
		decoded, skipped, err := s.appendRow(ctx, b, &arena, stored.Messages(i))
		switch {
		case err != nil:
			return nil, err
		case skipped:
			b.Tuples = b.Tuples[:before]
			b.Skipped.Where++
		case decoded.Cause != nil:
			b.Tuples = b.Tuples[:before]
			b.Fail(int32(i), decoded.Cause)
		case decoded.Action == record.Skip:
			b.Tuples = b.Tuples[:before]
			b.Skipped.Tombstones++
		default:
			noteAction(b, i, &decoded)
			b.RecordOf = append(b.RecordOf, int32(i))
		}
	}
	b.Payload = arena.Reserved()
	return b, nil
}

// appendRow appends a tuple for each message. It stops at one that gives no row, and returns the last one's outcome.
func (s *Stage) appendRow(
	ctx context.Context,
	b *flow.Batch,
	arena *flow.Arena,
	messages []*deadletter.Message,
) (decoded record.Decoded, skipped bool, err error) {
	if cause := s.checkStreams(messages); cause != nil {
		return record.Decoded{Cause: cause}, false, nil
	}
	for i, m := range messages {
		if m == nil { // a left join found none
			b.Tuples = append(b.Tuples, "")
			continue
		}
		d := s.streams[i]
		m.Stream = d.Name.Value // it may have been renamed
		decoded, skipped, err = d.decodeMessage(ctx, m)
		if skipped && d.Join != nil && d.Join.Left {
			// The row without this partner is a result only if the record has no other, which is no longer known.
			cause := deadletter.Because(deadletter.BadValue, "its record of %s no longer passes that stream's where, "+
				"and the left join cannot be done again", m.Stream)
			return record.Decoded{Cause: cause}, false, nil
		}
		hasRow := !skipped && decoded.Cause == nil && decoded.Action != record.Skip
		if err != nil || !hasRow {
			return decoded, skipped, err
		}
		b.Tuples = append(b.Tuples, d.pack(decoded.Values, arena))
	}
	return decoded, false, nil
}

// checkStreams returns why stored messages are not those of the streams that are now in their places, or nil.
func (s *Stage) checkStreams(messages []*deadletter.Message) *deadletter.Cause {
	if len(messages) != len(s.streams) {
		return deadletter.Because(deadletter.Malformed,
			"it was set aside by a pipeline of %d streams, and this one has %d", len(messages), len(s.streams))
	}
	for i, m := range messages {
		if m == nil {
			continue
		}
		now := s.streams[i]
		// Streams that share a topic differ only by name, so for those a new name is fine but a new place is not.
		named := slices.IndexFunc(s.streams, func(d *streamDecoder) bool { return d.Name.Value == m.Stream })
		moved := named >= 0 && named != i && s.streams[named].Reads(m.Topic)
		if moved || !now.Reads(m.Topic) {
			return deadletter.Because(deadletter.Malformed,
				"it was set aside when stream %d was %s (topic %s), and that is now %s (topic %s)",
				i+1, m.Stream, m.Topic, now.Name.Value, cmp.Or(now.Topic.Value, now.TopicPattern.Value))
		}
	}
	return nil
}

func (d *streamDecoder) decodeMessage(
	ctx context.Context,
	m *deadletter.Message,
) (decoded record.Decoded, skipped bool, err error) {
	headers, err := record.ParseHeadersJSON(m.Headers)
	if err != nil {
		return malformed("the stored headers: %v", err), false, nil
	}
	if m.Value == nil && d.joined { // a tombstone never takes part in a join
		return malformed("the message of %s was no longer in its topic when it was to be set aside", m.Stream), false, nil
	}
	r := kafka.Record{Offset: m.Offset, Timestamp: m.Timestamp, Key: m.Key, Value: m.Value, Headers: headers}
	partition := kafka.Partition{Topic: m.Topic, Index: m.Partition}
	decoded, err = d.Decode(ctx, partition, &r)
	if d.where != nil && err == nil {
		skipped, err = d.where.Skips(ctx, d.Decoder, partition, &r, &decoded)
	}
	return decoded, skipped, err
}

func malformed(format string, args ...any) record.Decoded {
	return record.Decoded{Cause: deadletter.Because(deadletter.Malformed, format, args...)}
}
