package fetch

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/wire"
)

// chunkOverhead is charged for each chunk, so that tiny ones fill the buffer too.
const chunkOverhead = 64

// chunk is what one reply brought for one partition.
type chunk struct {
	entries []byte // whole, verified and committed; still compressed
	next    int64  // the offset after them, and after whatever was dropped
	epoch   int32  // of the leader that wrote the last entry; conn.NoEpoch if its format does not say
	cost    int    // bytes charged to the Reader
}

// newChunk makes a chunk of a partition's reply to a fetch from offset. It drops
// aborted transactions, markers and a truncated last entry, and moves the rest
// together in place. It also returns the size of the largest entry, even a
// truncated one. With an error, the chunk is what precedes the corrupt entry.
func newChunk(p *kmsg.FetchResponseTopicPartition, offset int64) (c chunk, largest int, err error) {
	log := p.RecordBatches
	aborts := newAborts(p.AbortedTransactions)
	c.next = offset
	var read, kept int
	for len(log)-read >= wire.LengthEnd {
		size := wire.EntrySize(log[read:])
		largest = max(largest, size)
		if size > len(log)-read {
			break
		}
		e := wire.Entry(log[read : read+size])
		if !e.Valid() {
			err = fmt.Errorf("%w at offset %d: the checksum or the header is wrong", errCorrupt, c.next)
			break
		}
		deliver := e.Legacy() || aborts.committed(e) && e.Count() > 0
		if last := e.LastOffset(); last >= c.next {
			c.next = last + 1
			c.epoch = conn.NoEpoch
			if !e.Legacy() {
				c.epoch = e.LeaderEpoch()
			}
			if deliver {
				if kept != read {
					copy(log[kept:], e)
				}
				kept += size
			}
		}
		read += size
	}
	c.entries = log[:kept]
	return c, largest, err
}

type abortedTransaction = kmsg.FetchResponseTopicPartitionAbortedTransaction

// aborts follows the aborted transactions of one reply along its record batches.
type aborts struct {
	ahead []abortedTransaction // by first offset
	open  map[int64]bool       // producers that are inside one
}

func newAborts(list []abortedTransaction) aborts {
	if len(list) == 0 {
		return aborts{}
	}
	slices.SortFunc(list, func(a, b abortedTransaction) int { return cmp.Compare(a.FirstOffset, b.FirstOffset) })
	return aborts{ahead: list, open: make(map[int64]bool)}
}

// committed reports whether e, the next record batch, holds committed data.
func (a *aborts) committed(e wire.Entry) bool {
	for len(a.ahead) > 0 && a.ahead[0].FirstOffset <= e.LastOffset() {
		a.open[a.ahead[0].ProducerID] = true
		a.ahead = a.ahead[1:]
	}
	if e.Has(wire.ControlFlag) {
		delete(a.open, e.Producer()) // a marker ends its producer's transaction
		return false
	}
	return !e.Has(wire.TransactionalFlag) || !a.open[e.Producer()]
}

// detach sets c's cost, and copies it out of its reply unless it is most of that.
func (c *chunk) detach(replyBytes int) {
	switch {
	case len(c.entries) == 0:
		c.entries = nil
		replyBytes = 0
	case len(c.entries) < replyBytes-replyBytes/8:
		c.entries = bytes.Clone(c.entries)
		replyBytes = cap(c.entries)
	}
	c.cost = replyBytes + chunkOverhead
}
