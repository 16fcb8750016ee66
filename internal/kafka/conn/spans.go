package conn

import (
	"context"
	"fmt"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/listoffsets"

	"github.com/enrichd/enrichd/internal/kafka"
)

// Spans returns the span of each partition of a topic, by index. It does not retry.
func (c *Client) Spans(ctx context.Context, topic string) ([]kafka.Span, error) {
	l, err := c.Layout(ctx, topic)
	if err != nil {
		return nil, err
	}
	byLeader := make(map[string][]int32)
	for index := range int32(l.Partitions) {
		leader, err := l.Leader(index)
		if err != nil {
			return nil, err
		}
		byLeader[leader] = append(byLeader[leader], index)
	}
	spans := make([]kafka.Span, l.Partitions)
	for leader, indexes := range byLeader {
		part, err := c.Broker(leader).Spans(ctx, topic, indexes, kafkago.ReadCommitted)
		if err != nil {
			return nil, err
		}
		for i, index := range indexes {
			spans[index] = part[i]
		}
	}
	return spans, nil
}

// Spans returns the spans of partitions that b leads, in the order of indexes.
// With ReadUncommitted they end at the high watermark.
func (b *Broker) Spans(
	ctx context.Context, topic string, indexes []int32, isolation kafkago.IsolationLevel,
) ([]kafka.Span, error) {
	starts, err := b.offsets(ctx, topic, indexes, kafkago.FirstOffset, isolation)
	if err != nil {
		return nil, err
	}
	ends, err := b.offsets(ctx, topic, indexes, kafkago.LastOffset, isolation)
	if err != nil {
		return nil, err
	}
	spans := make([]kafka.Span, len(indexes))
	for i, index := range indexes {
		start, hasStart := starts[index]
		end, hasEnd := ends[index]
		if !hasStart || !hasEnd {
			return nil, fmt.Errorf("%v: broker %s gave no offsets", kafka.Partition{Topic: topic, Index: index}, b.address)
		}
		spans[i] = kafka.Span{Start: start, End: end}
	}
	return spans, nil
}

// offsets returns the first or the last offset of partitions, by index.
func (b *Broker) offsets(
	ctx context.Context, topic string, indexes []int32, which int64, isolation kafkago.IsolationLevel,
) (map[int32]int64, error) {
	asked := listoffsets.RequestTopic{Topic: topic}
	for _, index := range indexes {
		asked.Partitions = append(asked.Partitions, listoffsets.RequestPartition{
			Partition:          index,
			CurrentLeaderEpoch: NoEpoch,
			Timestamp:          which,
		})
	}
	reply, err := Call[*listoffsets.Response](ctx, b, 0, &listoffsets.Request{
		ReplicaID:      -1,
		IsolationLevel: int8(isolation),
		Topics:         []listoffsets.RequestTopic{asked},
	})
	if err != nil {
		return nil, err
	}
	offsets := make(map[int32]int64, len(indexes))
	for _, t := range reply.Topics {
		for _, p := range t.Partitions {
			if err := CodeError(p.ErrorCode); err != nil {
				return nil, fmt.Errorf("%v: %w", kafka.Partition{Topic: topic, Index: p.Partition}, LeaderError(err))
			}
			if p.Offset >= 0 {
				offsets[p.Partition] = p.Offset
			}
		}
	}
	return offsets, nil
}
