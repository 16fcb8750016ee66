package enrich

import (
	"strconv"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/postgres/warehouse"
)

// An input is what the rows of a batch come from: records as they were fetched, results of a stream join, each of which
// counts as a record from there on, or either of those that has waited.
// It stays in memory until it is committed, because any may yet become a dead letter.
type input struct {
	lease    *store.Lease // nil in a preview
	count    int          // how many records or results
	readAt   time.Time
	caughtUp bool // nothing more was known to be coming, so waiting for more would only add latency

	throttle *throttle // nil if it is of a usual size
	excess   int       // bytes, as counted there

	stream   *streamPlan
	records  *kafka.Batch // nil unless they were just fetched
	stamps   []int64      // see forgetRecords
	replayed int          // the first records, which have been committed before
	next     int64        // the offset after the records

	stored  *storedInput // those that have waited
	actions []action     // by record; nil if all are plain

	step *joinStep     // on the way to the join stage
	join *joinProgress // from there on
}

// A storedInput is records that have waited.
type storedInput struct {
	records []store.WaitingRecord
	bytes   int
	done    chan struct{} // closed when they are committed, or their lease has ended
}

// An action is what is unusual about a change event.
type action uint8

const (
	plain    action = iota
	deleting        // only the upsert key is computed, and nothing is looked up
	partial         // some field is value.Unchanged
)

func (in *input) actionOf(record int32) action {
	if in.actions == nil {
		return plain
	}
	return in.actions[record]
}

func (in *input) note(i int, decoded record.Decoded) {
	if decoded.Action != record.Delete && !decoded.Unchanged {
		return
	}
	if in.actions == nil {
		in.actions = make([]action, in.count)
	}
	in.actions[i] = partial
	if decoded.Action == record.Delete {
		in.actions[i] = deleting
	}
}

// account sets what committing the records from one up to another does to the checkpoint.
func (in *input) account(c *warehouse.Chunk, from, to int) {
	c.Chunk = &store.Chunk{Progress: store.Progress{Lease: in.lease}}
	c.Letter = in.letter
	switch j := in.join; {
	case in.stored != nil:
		for _, r := range in.stored.records[from:to] {
			c.Taken = append(c.Taken, r.ID)
		}
	case j != nil:
		width := len(j.plan.streams)
		c.Join = (&store.JoinProgress{Task: j.task, Width: width})
		if in.records == nil {
			c.Join.Results = j.results[from*width : to*width]
		}
		if to == in.count && j.state != nil {
			c.Next = j.offsets
			c.Join.State = j.state
			c.Join.Settled = j.settled
		}
	case to < in.count:
		c.Next = []int64{in.records.Offset(to)}
	default:
		c.Next = []int64{in.next}
	}
}

// appendName appends what tells a record apart from all others, also when it comes again: the places of its messages.
func (in *input) appendName(dst []byte, i int) []byte {
	place := func(topic string, partition int32, offset int64) {
		dst = strconv.AppendInt(append(append(append(dst, '/'), topic...), ':'), int64(partition), 10)
		dst = strconv.AppendInt(append(dst, ':'), offset, 10)
	}
	switch {
	case in.stored != nil:
		r := &in.stored.records[i]
		for _, m := range append([]*deadletter.Message{&r.Message}, r.Joined...) {
			if m == nil {
				dst = append(dst, "/-"...)
			} else {
				place(m.Topic, m.Partition, m.Offset)
			}
		}
	case in.records != nil:
		place(in.records.Partition.Topic, in.records.Partition.Index, in.records.Offset(i))
	default:
		streams := in.join.plan.streams
		for s, id := range in.join.results[i*len(streams):][:len(streams)] {
			if partition, offset := recordOf(id); id == 0 {
				dst = append(dst, "/-"...)
			} else {
				place(streams[s].Topic.Value, partition, offset)
			}
		}
	}
	return dst
}

// partitionOf returns the partition of a record, or of a result's base record.
func (in *input) partitionOf(i int) int32 {
	switch {
	case in.stored != nil:
		return in.stored.records[i].Partition
	case in.records != nil:
		return in.records.Partition.Index
	}
	partition, _ := recordOf(in.join.results[i*len(in.join.plan.streams)])
	return partition
}

// inputSize counts the input with its last piece, which is freed last.
func (in *input) inputSize(to int) (size int) {
	if to < in.count {
		return 0
	}
	if in.stored != nil {
		return in.stored.bytes
	}
	if in.records != nil {
		size = in.records.Size()
	}
	if in.join != nil {
		size += in.join.size()
	}
	return size
}
