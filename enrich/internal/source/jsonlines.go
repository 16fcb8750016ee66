package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/jsonscan"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/format/textfile"
	"github.com/enrichd/enrichd/internal/kafka"
)

// readLines makes messages of JSON Lines. A message's offset is its line's number less one.
// Blank lines are skipped.
func (p *Preview) readLines(file io.Reader, stream *plan.Stream, emit func(*kafka.Batch) error) error {
	const recordOverhead = 16 // in a batch
	lines := textfile.NewLines(file, record.MaxMessage)
	var records []kafka.Record
	var size int
	var begun, warned bool
	for offset, last := int64(0), false; !last; offset++ {
		line, omitted, err := lines.Next()
		last = errors.Is(err, io.EOF)
		if last {
			err = nil
		}
		blank := omitted == 0 && len(bytes.TrimSpace(line)) == 0
		if err == nil && !begun && !blank {
			begun = true
			err = checkFirstLine(line)
		}
		if err != nil {
			return fmt.Errorf("the input of %s, line %d: %w", stream.Name.Value, offset+1, err)
		}
		if !warned && !utf8.Valid(line) { // such text may just fail to match, without any dead letter
			warned = true
			p.Log.Warn("the input is not UTF-8; if it is in a legacy code page such as Windows-1252, save it as UTF-8",
				"stream", stream.Name.Value, "line", offset+1)
		}
		if !blank {
			now := p.Clock.Now().UnixMilli()
			records = append(records, kafka.Record{Offset: offset, Timestamp: now, Value: line, Omitted: omitted})
			size += recordOverhead + len(line)
		}
		// Lines that are typed or piped in slowly are answered at once.
		batchEnds := last || size >= p.Plan.Budget.Batch || !lines.Buffered()
		if !batchEnds || records == nil {
			continue
		}
		if err := emit(kafka.NewBatch(kafka.Partition{Topic: stream.Topic.Value}, records)); err != nil {
			return err
		}
		records = nil
		size = 0
	}
	return nil
}

// checkFirstLine recognises JSON that is not JSON Lines, of which every line would be a dead letter.
func checkFirstLine(line []byte) error {
	line = bytes.TrimSpace(line)
	if string(line) == "{" {
		return errors.New("this is indented JSON, and each record must be on one line; `jq -c .` converts it")
	}
	opensArray := bytes.HasPrefix(line, []byte("[")) && bytes.ContainsAny(line[len(line)-1:], "[{},")
	if !opensArray {
		return nil
	}
	if _, err := jsonscan.Validate(value.Borrow(line)); errors.Is(err, jsonscan.ErrTooDeep) {
		return nil // a bad record, which gets its dead letter
	}
	return errors.New("this is one JSON array, and each record must be a line of its own; `jq -c '.[]'` converts it")
}
