package conn

import (
	"context"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/enrichd/enrichd/internal/kafka"
)

// OffsetsAt returns, by partition, the offset of a topic's first record whose timestamp is at or after a time.
// A partition without one gives the end of its span. The spans must have been read before the call, so that a record
// which arrives in between is not skipped. It does not retry.
func (c *Client) OffsetsAt(ctx context.Context, topic string, spans []kafka.Span, at time.Time) ([]int64, error) {
	// Rounded up, since a record of the millisecond that has begun is earlier. Negative numbers have other meanings.
	millis := max(0, at.Add(time.Millisecond-time.Nanosecond).UnixMilli())
	l, err := c.Layout(ctx, topic)
	if err != nil {
		return nil, err
	}
	byLeader := make(map[string][]int32)
	offsets := make([]int64, len(spans))
	for i, span := range spans {
		offsets[i] = span.End
		if span.Start == span.End { // there is nothing to ask, and so no need of a leader
			continue
		}
		leader, err := l.Leader(int32(i))
		if err != nil {
			return nil, err
		}
		byLeader[leader] = append(byLeader[leader], int32(i))
	}
	for leader, indexes := range byLeader {
		found, err := c.Broker(leader).offsets(ctx, topic, indexes, millis, kafkago.ReadCommitted)
		if err != nil {
			return nil, err
		}
		for _, index := range indexes {
			if offset, ok := found[index]; ok {
				offsets[index] = min(max(offset, spans[index].Start), spans[index].End)
			}
		}
	}
	return offsets, nil
}
