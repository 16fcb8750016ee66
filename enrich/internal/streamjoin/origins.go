package streamjoin

import (
	"unsafe"

	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A checkpoint is what committing a whole batch does to its task's stored state.
type checkpoint struct {
	plan  *plan.Join
	task  int32
	lease *store.Lease // nil in a preview

	state   *state  // nil leaves the stored one, and the offsets
	offsets []int64 // by slot of the lease
	settled bool    // the state has a new settled point
}

// progress is that of a piece of the batch. Only the last piece brings the state, which speaks of all of them.
func (c *checkpoint) progress(lastPiece bool) store.Progress {
	join := &store.JoinProgress{Task: c.task, Width: len(c.plan.Streams)}
	progress := store.Progress{Lease: c.lease, Join: join}
	if lastPiece && c.state != nil {
		progress.Next = c.offsets
		join.State = c.state
		join.Settled = c.settled
	}
	return progress
}

func (c *checkpoint) size() int {
	const ownBytes = 512
	size := ownBytes + 8*cap(c.offsets)
	if c.state != nil {
		size += cap(c.state.Tracks) * int(unsafe.Sizeof(trackState{}))
	}
	return size
}

// consumed is the flow.Origin of fetched messages that have gone into the join.
// Their offsets are committed as part of the join's state.
type consumed struct {
	*flow.Fetched
	checkpoint checkpoint
}

func (c *consumed) Progress(_, to int) store.Progress { return c.checkpoint.progress(to == c.Len()) }

func (c *consumed) Size() int { return c.Fetched.Size() + c.checkpoint.size() }

// results is the flow.Origin of a join's results.
type results struct {
	checkpoint checkpoint
	ids        []uint64 // for each result, the record of each stream
}

func (r *results) streams() []*plan.Stream { return r.checkpoint.plan.Streams }

func (r *results) idsOf(from, to int) []uint64 {
	width := len(r.streams())
	return r.ids[from*width : to*width]
}

func (r *results) Len() int { return len(r.ids) / len(r.streams()) }

// Progress adds the results to the ledger.
func (r *results) Progress(from, to int) store.Progress {
	progress := r.checkpoint.progress(to == r.Len())
	progress.Join.Results = r.idsOf(from, to)
	return progress
}

// Envelope has only the places of the messages, which the join has not kept. The commit fetches them again.
func (r *results) Envelope(i int) deadletter.Envelope {
	messages := make([]*deadletter.Message, len(r.streams()))
	for index, id := range r.idsOf(i, i+1) {
		if id == noRecord {
			continue
		}
		stream := r.streams()[index]
		partition, offset := placeOf(id)
		messages[index] = &deadletter.Message{
			Stream:    stream.Name.Value,
			Topic:     stream.Topic.Value,
			Partition: partition,
			Offset:    offset,
			Timestamp: -1,
			Headers:   "{}",
			Unfetched: true,
		}
	}
	return deadletter.Envelope{Message: *messages[0], Joined: messages[1:]}
}

func (r *results) AppendName(dst []byte, i int) []byte {
	for index, id := range r.idsOf(i, i+1) {
		if id == noRecord {
			dst = append(dst, flow.NoPlace...)
			continue
		}
		partition, offset := placeOf(id)
		dst = flow.AppendPlace(dst, r.streams()[index].Topic.Value, partition, offset)
	}
	return dst
}

func (r *results) Partition(i int) int32 {
	partition, _ := placeOf(r.idsOf(i, i+1)[0])
	return partition
}

func (r *results) Place(i int) store.Place {
	ids := r.idsOf(i, i+1)
	place := store.Place{Millis: -1}
	place.Partition, place.Offset = placeOf(ids[0])
	for _, id := range ids[1:] {
		_, offset := placeOf(id) // -1 for noRecord
		place.JoinedOffsets += offset + 1
	}
	return place
}

func (r *results) Size() int { return 8*cap(r.ids) + r.checkpoint.size() }

func (r *results) Release() {}
