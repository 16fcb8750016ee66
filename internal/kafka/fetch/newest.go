package fetch

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

// Newest emits the last records of a topic one by one, oldest first, without joining a consumer group.
func Newest(ctx context.Context, c *conn.Client, topic string, count int, options Options, emit func(*kafka.Batch) error) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	spans, err := c.Spans(ctx, topic)
	if err != nil {
		return err
	}
	reader := NewReader(c, options)
	defer reader.Close()
	type placed struct {
		kafka.Partition
		kafka.Record
		at int64 // the greatest timestamp so far in its partition, so that sorting keeps that in order
	}
	var newest []placed
	for i, span := range spans {
		partition := kafka.Partition{Topic: topic, Index: int32(i)}
		var own []placed
		// Transaction markers, aborted records and the gaps of compaction take offsets too.
		for end, reach := span.End, 2*int64(count); end > span.Start && len(own) < count; reach *= 2 {
			var part []placed
			from := max(span.Start, end-reach)
			err := reader.ReadSpan(ctx, partition, kafka.Span{Start: from, End: end}, func(r kafka.Record) {
				part = append(part[max(0, len(part)-count+1):], placed{partition, r, r.Timestamp})
			})
			if err != nil {
				return cmp.Or(c.Err(), err)
			}
			own = append(part, own...)
			end = from
		}
		for k := 1; k < len(own); k++ {
			own[k].at = max(own[k].at, own[k-1].at)
		}
		newest = append(newest, own...)
		slices.SortStableFunc(newest, func(a, b placed) int { return cmp.Compare(a.at, b.at) })
		newest = newest[max(0, len(newest)-count):]
	}
	for _, r := range newest {
		if err := emit(kafka.NewBatch(r.Partition, []kafka.Record{r.Record})); err != nil {
			return err
		}
	}
	return nil
}

// ReadSpan reads part of a partition with a reader that has no other feed.
func (r *Reader) ReadSpan(ctx context.Context, partition kafka.Partition, span kafka.Span, each func(kafka.Record)) error {
	feed := r.Open(partition, "", span.Start)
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
