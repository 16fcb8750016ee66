package enrich

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"
	"unicode/utf8"

	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/format/textfile"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// readLines makes records of JSON Lines. A record's offset is its line's number less one, and blank lines are passed over.
func readLines(r io.Reader, stream *streamPlan, batchBytes int, log *slog.Logger, emit func(*kafka.Batch) error) error {
	const recordOverhead = 16 // in a batch
	lines := textfile.NewLines(r, record.MaxMessage)
	var records []kafka.Record
	size := 0
	begun := false
	warned := false
	for offset := int64(0); ; offset++ {
		line, omitted, err := lines.Next()
		last := errors.Is(err, io.EOF)
		blank := omitted == 0 && len(bytes.TrimSpace(line)) == 0
		if last {
			err = nil
		}
		if err == nil && !begun && !blank {
			begun, err = true, checkFirstLine(line)
		}
		if err != nil {
			return fmt.Errorf("the input of %s, line %d: %w", stream.Name.Value, offset+1, err)
		}
		if !warned && !utf8.Valid(line) { // such text may just fail to match, without any dead letter
			warned = true
			log.Warn("the input is not UTF-8; if it is in a legacy code page such as Windows-1252, save it as UTF-8", "stream", stream.Name.Value, "line", offset+1)
		}
		if !blank {
			records = append(records, kafka.Record{Offset: offset, Timestamp: time.Now().UnixMilli(), Value: line, Omitted: omitted})
			size += recordOverhead + len(line)
		}
		if len(records) > 0 && (last || size >= batchBytes || !lines.Buffered()) {
			batch := kafka.NewBatch(kafka.Partition{Topic: stream.Topic.Value}, records)
			records = nil
			size = 0
			if err := emit(batch); err != nil {
				return err
			}
		}
		if last {
			return nil
		}
	}
}

// checkFirstLine recognises JSON that is not JSON Lines, of which every line would be a dead letter.
func checkFirstLine(line []byte) error {
	line = bytes.TrimSpace(line)
	switch {
	case string(line) == "{":
		return errors.New("this is indented JSON, and each record must be on one line; `jq -c .` converts it")
	case bytes.HasPrefix(line, []byte("[")) && bytes.ContainsAny(line[len(line)-1:], "[{},"):
		if _, err := jsonscan.Validate(value.Borrow(line)); !errors.Is(err, jsonscan.ErrTooDeep) {
			return errors.New("this is one JSON array, and each record must be a line of its own; `jq -c '.[]'` converts it")
		}
	}
	return nil
}

// readNewest reads the last records of a topic, oldest first.
func readNewest(ctx context.Context, client *conn.Client, topic string, count int, b budget, emit func(*kafka.Batch) error) error {
	return fetch.Newest(ctx, client, topic, count, fetch.Options{BufferBytes: b.fetch, BatchBytes: b.batch}, emit)
}
