package enrich

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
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

// readNewest reads the last records of a topic, oldest first.
func readNewest(ctx context.Context, client *kafka.Client, topic string, count int, b budget, emit func(*kafka.Batch) error) error {
	return client.Newest(ctx, topic, count, kafka.Limits{BufferBytes: b.fetch, BatchBytes: b.batch}, emit)
}
