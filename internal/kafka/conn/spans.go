package conn

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/listoffsets"

	"github.com/enrichd/enrichd/internal/kafka"
)

// Spans returns the span of each partition of a topic, by index. It fails if any is not to be had, and does not retry.
func (c *Client) Spans(ctx context.Context, topic string) ([]kafka.Span, error) {
	answers, err := c.EachSpan(ctx, topic)
	if err != nil {
		return nil, err
	}
	return onlySpans(answers)
}

// A SpanAnswer is a partition's span, or why that is not known.
type SpanAnswer struct {
	kafka.Span // empty with Err
	Err        error
	// EndedEpoch is the latest leader epoch of a partition that has no leader, and otherwise NoEpoch.
	// Whatever is written from now on has a higher one.
	EndedEpoch int32
}

// EachSpan is Spans for a caller that can go on without some partitions. It asks all leaders at once.
func (c *Client) EachSpan(ctx context.Context, topic string) ([]SpanAnswer, error) {
	l, err := c.Layout(ctx, topic)
	if err != nil {
		return nil, err
	}
	answers := make([]SpanAnswer, l.Partitions)
	byLeader := make(map[string][]int32)
	for index := range int32(l.Partitions) {
		leader, err := l.Leader(index)
		if err != nil {
			answers[index] = SpanAnswer{Err: err, EndedEpoch: l.Epochs[index]}
			continue
		}
		byLeader[leader] = append(byLeader[leader], index)
	}
	var asking sync.WaitGroup
	for leader, indexes := range byLeader {
		asking.Go(func() {
			for i, answer := range c.Broker(leader).eachSpan(ctx, topic, indexes, kafkago.ReadCommitted) {
				answers[indexes[i]] = answer
			}
		})
	}
	asking.Wait()
	return answers, nil
}

// ReadableSpans is Spans for a caller that takes a sample. A partition whose leader does not answer passes for empty,
// unless no other has any records.
func (c *Client) ReadableSpans(ctx context.Context, topic string) ([]kafka.Span, error) {
	answers, err := c.EachSpan(ctx, topic)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(answers, func(a SpanAnswer) bool { return a.End > a.Start }) {
		for i := range answers {
			answers[i].Err = nil
		}
	}
	return onlySpans(answers)
}

func onlySpans(answers []SpanAnswer) ([]kafka.Span, error) {
	spans := make([]kafka.Span, len(answers))
	for i, answer := range answers {
		if answer.Err != nil {
			return nil, answer.Err
		}
		spans[i] = answer.Span
	}
	return spans, nil
}

// Spans returns the spans of partitions that b leads, in the order of indexes.
// With ReadUncommitted they end at the high watermark.
func (b *Broker) Spans(
	ctx context.Context, topic string, indexes []int32, isolation kafkago.IsolationLevel,
) ([]kafka.Span, error) {
	return onlySpans(b.eachSpan(ctx, topic, indexes, isolation))
}

func (b *Broker) eachSpan(
	ctx context.Context, topic string, indexes []int32, isolation kafkago.IsolationLevel,
) []SpanAnswer {
	var ends map[int32]offsetAnswer
	starts, err := b.listOffsets(ctx, topic, indexes, kafkago.FirstOffset, isolation)
	if err == nil {
		ends, err = b.listOffsets(ctx, topic, indexes, kafkago.LastOffset, isolation)
	}
	answers := make([]SpanAnswer, len(indexes))
	for i, index := range indexes {
		answers[i].EndedEpoch = NoEpoch
		start := starts[index]
		end := ends[index]
		failure := cmp.Or(err, start.err, end.err)
		if failure == nil && (!start.found || !end.found) {
			failure = fmt.Errorf("broker %s gave no offsets", b.address)
		}
		if failure != nil {
			answers[i].Err = fmt.Errorf("%v: %w", kafka.Partition{Topic: topic, Index: index}, failure)
			continue
		}
		answers[i].Span = kafka.Span{Start: start.offset, End: end.offset}
	}
	return answers
}

// An offsetAnswer is what a leader says about one partition.
type offsetAnswer struct {
	offset int64
	found  bool
	err    error
}

// listOffsets returns the first or the last offset of partitions, or the first at a time, by index.
func (b *Broker) listOffsets(
	ctx context.Context, topic string, indexes []int32, which int64, isolation kafkago.IsolationLevel,
) (map[int32]offsetAnswer, error) {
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
	answers := make(map[int32]offsetAnswer, len(indexes))
	for _, t := range reply.Topics {
		for _, p := range t.Partitions {
			err := LeaderError(CodeError(p.ErrorCode))
			answers[p.Partition] = offsetAnswer{offset: p.Offset, found: err == nil && p.Offset >= 0, err: err}
		}
	}
	return answers, nil
}

// offsets is listOffsets for a caller that needs all answers. It leaves out partitions that have no such offset.
func (b *Broker) offsets(
	ctx context.Context, topic string, indexes []int32, which int64, isolation kafkago.IsolationLevel,
) (map[int32]int64, error) {
	answers, err := b.listOffsets(ctx, topic, indexes, which, isolation)
	offsets := make(map[int32]int64, len(answers))
	for index, answer := range answers {
		if answer.err != nil {
			return nil, fmt.Errorf("%v: %w", kafka.Partition{Topic: topic, Index: index}, answer.err)
		}
		if answer.found {
			offsets[index] = answer.offset
		}
	}
	return offsets, err
}
