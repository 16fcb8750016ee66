package enrich

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/enrichd/enrichd/internal/record"
	"github.com/enrichd/enrichd/internal/value"
)

// A decodeStage turns each record into a row of one tuple, with the fields that the pipeline uses.
type decodeStage struct {
	stream           *streamPlan
	decoder          *record.Decoder
	warnings         *warnings
	tupleBytes       int // as of the last batch
	busy             meter
	records, batches atomic.Int64
}

func (s *decodeStage) run(ctx context.Context, in <-chan *input, out chan<- *batch) error {
	// A field is not called missing at the first record that lacks it.
	const patience = 3 * time.Second
	var review <-chan time.Time
	warn := func() { s.warnings.set("stream "+s.stream.Name.Value, s.decoder.Unseen(s.stream.Name.Value)) }
	for {
		select {
		case input, ok := <-in:
			if !ok {
				warn()
				close(out)
				return nil
			}
			if err := send(ctx, out, s.decode(input)); err != nil {
				return err
			}
			if review == nil {
				review = time.After(patience)
			}
		case <-review:
			review = nil
			warn()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *decodeStage) decode(in *input) *batch {
	defer s.busy.since(time.Now())
	s.records.Add(int64(in.count))
	s.batches.Add(1)
	b := &batch{input: in, to: in.count, width: 1, recordOf: make([]int32, 0, in.count), tuples: make([]value.Tuple, 0, in.count)}
	arena := newArena(min(in.count*(s.tupleBytes+1), in.records.Size()))
	var tuple []byte
	for i := range in.count {
		r := in.records.Record(i)
		if record.IsTombstone(&r) {
			b.tally.tombstones++
			continue
		}
		values, cause := s.decoder.Decode(in.records.Partition, &r)
		if cause != nil {
			b.failed = append(b.failed, failure{int32(i), cause})
			continue
		}
		tuple = tuple[:0]
		for _, v := range values {
			tuple = value.Pack(tuple, v)
		}
		b.recordOf, b.tuples = append(b.recordOf, int32(i)), append(b.tuples, arena.keep(tuple))
	}
	b.payload, s.tupleBytes = arena.reserved, arena.used/max(1, b.rows())
	return b
}

func send[T any](ctx context.Context, out chan<- T, v T) error {
	select {
	case out <- v:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
