package enrich

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/record"
	"github.com/enrichd/enrichd/internal/textfile"
)

// readLines makes records of JSON Lines. A record's offset is its line's number less one, and blank lines are passed over.
func readLines(r io.Reader, topic string, batchBytes int, emit func(*kafka.Batch) error) error {
	lines := bufio.NewReaderSize(textfile.NewReader(r), 64<<10)
	var records []kafka.Record
	size := 0
	for offset := int64(0); ; offset++ {
		line, length, err := readLine(lines)
		last := errors.Is(err, io.EOF)
		if err != nil && !last {
			return fmt.Errorf("reading line %d: %w", offset+1, err)
		}
		rec := kafka.Record{Offset: offset, Timestamp: time.Now().UnixMilli(), Value: line}
		if line == nil {
			rec.Omitted = length
		}
		if rec.Omitted > 0 || len(bytes.TrimSpace(line)) > 0 {
			records, size = append(records, rec), size+len(line)
		}
		if len(records) > 0 && (last || size >= batchBytes || lines.Buffered() == 0) {
			if err := emit(kafka.NewBatch(kafka.Partition{Topic: topic}, records)); err != nil {
				return err
			}
			records, size = nil, 0
		}
		if last {
			return nil
		}
	}
}

// readLine returns a line without its end. Of one that is too long for a message it returns just the length.
func readLine(r *bufio.Reader) (line []byte, length int64, err error) {
	for err = bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull); {
		var part []byte
		part, err = r.ReadSlice('\n')
		if length += int64(len(part)); length > record.MaxMessage+2 {
			line = nil
		} else {
			line = append(line, part...)
		}
	}
	return bytes.TrimRight(line, "\r\n"), length, err
}

// readNewest reads the last records of a topic, oldest first, without joining the consumer group.
func readNewest(ctx context.Context, client *kafka.Client, topic string, count int, b budget, emit func(*kafka.Batch) error) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	spans, err := client.Spans(ctx, topic)
	if err != nil {
		return err
	}
	reader := client.NewReader(kafka.Limits{BufferBytes: b.fetch, BatchBytes: b.batch})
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
			err := readSpan(ctx, reader, partition, kafka.Span{Start: from, End: end}, func(r kafka.Record) {
				part = append(part[max(0, len(part)-count+1):], placed{partition, r, r.Timestamp})
			})
			if err != nil {
				return cmp.Or(client.Err(), err)
			}
			own, end = append(part, own...), from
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

// readSpan reads part of a partition with a reader that has no other feed.
func readSpan(ctx context.Context, reader *kafka.Reader, partition kafka.Partition, span kafka.Span, each func(kafka.Record)) error {
	feed := reader.Open(partition, "", span.Start)
	defer feed.Close()
	for at := span.Start; at < span.End; {
		records, err := feed.Poll()
		if err != nil {
			return err
		}
		if records == nil {
			select {
			case <-reader.Ready():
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
