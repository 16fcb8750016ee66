package enrich

import (
	"fmt"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/deadletter"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/record"
	"github.com/enrichd/enrichd/internal/warehouse"
)

// An input is what the rows of a batch come from: records as they were fetched, or results of a stream join, each of
// which counts as a record from there on. It stays in memory until it is committed, because any may yet become a dead letter.
type input struct {
	lease    *warehouse.Lease // nil in a preview
	count    int              // how many records or results
	readAt   time.Time
	caughtUp bool // nothing more was known to be coming, so waiting for more would only add latency

	stream   *streamPlan
	records  *kafka.Batch // nil for results
	replayed int          // the first records, which have been committed before
	next     int64        // the offset after the records

	step *joinStep     // on the way to the join stage
	join *joinProgress // from there on
}

// joinProgress is what an input of a stream join adds to its task's checkpoint.
type joinProgress struct {
	plan    *joinPlan
	task    int32
	results []uint64   // the IDs of each result's records
	state   *joinState // if not nil, it holds once the whole input is committed
	offsets []int64    // and so do these, for the lease's checkpoints
	settled bool
}

// account sets what committing the records from one up to another does to the checkpoint.
func (in *input) account(c *warehouse.Chunk, from, to int) {
	c.Lease, c.Letter = in.lease, in.letter
	switch j := in.join; {
	case j != nil:
		width := len(j.plan.streams)
		if c.Join = (&warehouse.JoinProgress{Task: j.task, Width: width}); in.records == nil {
			c.Join.Results = j.results[from*width : to*width]
		}
		if to == in.count && j.state != nil {
			c.Next, c.Join.State, c.Join.Settled = j.offsets, j.state, j.settled
		}
	case to < in.count:
		c.Next = []int64{in.records.Offset(to)}
	default:
		c.Next = []int64{in.next}
	}
}

func (in *input) letter(i int, cause *deadletter.Cause) deadletter.Letter {
	if in.records == nil {
		return in.join.letter(i, cause)
	}
	l := deadletter.Letter{Cause: *cause, Stream: in.stream.Name.Value, Topic: in.records.Partition.Topic, Partition: in.records.Partition.Index}
	fillLetter(&l, in.records.Record(i))
	return l
}

func fillLetter(l *deadletter.Letter, r kafka.Record) {
	l.Offset, l.Timestamp, l.Key, l.Value, l.Headers = r.Offset, r.Timestamp, r.Key, r.Value, record.HeadersJSON(r.Headers)
}

// letter is that of a result's base record. The join has not kept the message, so it is fetched again for the commit.
func (j *joinProgress) letter(i int, cause *deadletter.Cause) deadletter.Letter {
	streams := j.plan.streams
	ids := j.results[i*len(streams):][:len(streams)]
	var others []string
	for s := 1; s < len(ids); s++ {
		other := "no " + streams[s].Name.Value
		if partition, offset := recordOf(ids[s]); ids[s] != 0 {
			other = fmt.Sprintf("%s at partition %d, offset %d", streams[s].Name.Value, partition, offset)
		}
		others = append(others, other)
	}
	l := deadletter.Letter{Cause: *cause, Stream: streams[0].Name.Value, Topic: streams[0].Topic.Value, Timestamp: -1, Headers: "{}", Unfetched: true}
	l.Detail += " (joined with " + strings.Join(others, " and ") + ")"
	l.Partition, l.Offset = recordOf(ids[0])
	return l
}

// inputSize counts the input with its last piece, which is freed last.
func (in *input) inputSize(to int) int {
	switch {
	case to < in.count:
		return 0
	case in.records == nil:
		return 8*cap(in.join.results) + 512
	}
	return in.records.Size()
}
