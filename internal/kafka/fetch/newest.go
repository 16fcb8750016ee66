package fetch

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// Newest emits the last records of a topic one by one, oldest first, without joining a consumer group.
func Newest(
	ctx context.Context, client *conn.Client, topic string, count int, options Options, emit func(*kafka.Batch) error,
) error {
	return NewestOfAll(ctx, client, []string{topic}, count, options, emit)
}

// NewestOfAll is Newest for several topics together.
func NewestOfAll(
	ctx context.Context, client *conn.Client, topics []string, count int, options Options, emit func(*kafka.Batch) error,
) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	var partitions []kafka.Partition
	var spans []kafka.Span
	for _, topic := range topics {
		own, err := client.ReadableSpans(ctx, topic)
		if err != nil {
			return err
		}
		for i, span := range own {
			partitions = append(partitions, kafka.Partition{Topic: topic, Index: int32(i)})
			spans = append(spans, span)
		}
	}
	reader := NewReader(client, options)
	defer reader.Close()

	type candidate struct {
		partition kafka.Partition
		record    kafka.Record
		sortKey   int64 // the greatest timestamp so far in its partition, so that sorting keeps that in order
	}
	var newest []candidate
	for i, span := range spans {
		partition := partitions[i]
		records, err := reader.readTail(ctx, partition, span, count)
		if err != nil {
			return cmp.Or(client.Err(), err) // an outage says more than the timeout that it led to
		}
		sortKey := int64(math.MinInt64)
		for _, r := range records {
			sortKey = max(sortKey, r.Timestamp)
			newest = append(newest, candidate{partition, r, sortKey})
		}
		slices.SortStableFunc(newest, func(a, b candidate) int { return cmp.Compare(a.sortKey, b.sortKey) })
		newest = newest[max(0, len(newest)-count):]
	}
	for _, c := range newest {
		if err := emit(kafka.NewBatch(c.partition, []kafka.Record{c.record})); err != nil {
			return err
		}
	}
	return nil
}

// readTail returns at least the last count records of a span, if it has so many. Transaction markers, aborted records
// and the gaps of compaction take offsets too, so it reads backwards in steps that double.
func (r *Reader) readTail(ctx context.Context, p kafka.Partition, span kafka.Span, count int) ([]kafka.Record, error) {
	var tail []kafka.Record
	for step := 2 * int64(count); span.End > span.Start && len(tail) < count; step *= 2 {
		from := max(span.Start, span.End-step)
		var last []kafka.Record // of this step, and count at most
		err := r.ReadSpan(ctx, p, kafka.Span{Start: from, End: span.End}, func(record kafka.Record) {
			last = append(last[max(0, len(last)-count+1):], record)
		})
		if err != nil {
			return nil, err
		}
		tail = append(last, tail...)
		span.End = from
	}
	return tail, nil
}

// ReadSpan reads part of a partition with a reader that has no other feed.
func (r *Reader) ReadSpan(ctx context.Context, p kafka.Partition, span kafka.Span, each func(kafka.Record)) error {
	feed := r.Open(p, "", span.Start)
	defer feed.Close()
	for at := span.Start; at < span.End; {
		records, err := feed.Poll()
		if err != nil {
			return err
		}
		if records == nil {
			select {
			case <-r.Ready():
				continue
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		for i := 0; i < records.Len() && records.Offset(i) < span.End; i++ {
			each(records.Record(i))
		}
		at = records.Next
	}
	return nil
}
