package enrich

import (
	"unsafe"

	"github.com/enrichd/enrichd/internal/kafka"
)

// joinProgress is what an input of a stream join adds to its task's checkpoint.
type joinProgress struct {
	plan    *joinPlan
	task    int32
	results []uint64   // the IDs of each result's records
	state   *joinState // if not nil, it holds once the whole input is committed
	offsets []int64    // and so do these, for the lease's checkpoints
	settled bool
}

// forgetRecords frees the messages of a join's input that has no dead letter. They would fill the room
// of the transactions, and so make those many and small. A few timestamps are kept for the latency figures.
func (in *input) forgetRecords() {
	in.stamps = make([]int64, min(in.count, 16))
	for i := range in.stamps {
		in.stamps[i] = in.records.Record(i * in.count / len(in.stamps)).Timestamp
	}
	in.records = &kafka.Batch{Partition: in.records.Partition, Next: in.records.Next}
}

// timestamp returns the Kafka timestamp of a fetched record, or of one near it.
func (in *input) timestamp(i int) int64 {
	if in.stamps != nil {
		return in.stamps[i*len(in.stamps)/in.count]
	}
	return in.records.Record(i).Timestamp
}

func (p *joinProgress) size() int {
	size := 8*(cap(p.results)+cap(p.offsets)) + 512
	if p.state != nil {
		size += cap(p.state.Tracks) * int(unsafe.Sizeof(trackState{}))
	}
	return size
}
