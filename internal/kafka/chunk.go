package kafka

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// chunkOverhead is charged for each chunk, so that tiny ones fill the buffer too.
const chunkOverhead = 64

// chunk is what one reply brought for one partition.
type chunk struct {
	entries []byte // whole, verified and committed; still compressed
	next    int64  // the offset after them, and after whatever was dropped
	epoch   int32  // under which the last of those was written; noEpoch if its format does not say
	cost    int    // bytes charged to the Reader
}

// sift makes a chunk of a partition's reply to a fetch from offset. It drops
// aborted transactions, markers and a truncated last entry, and moves the rest
// together in place. It also returns the size of the largest entry, even a
// truncated one. With an error, the chunk is the sound part before the fault.
func sift(p *kmsg.FetchResponseTopicPartition, offset int64) (c chunk, largest int, err error) {
	log := p.RecordBatches
	aborts := newAborts(p.AbortedTransactions)
	c.next = offset
	read, kept := 0, 0
	for len(log)-read >= lengthEnd {
		size := entrySize(log[read:])
		largest = max(largest, size)
		if size > len(log)-read {
			break
		}
		e := entry(log[read : read+size])
		if !e.sound() {
			err = fmt.Errorf("%w at offset %d: the checksum or the header is wrong", errCorrupt, c.next)
			break
		}
		deliver := e.legacy() || aborts.committed(e) && e.count() > 0
		if last := e.lastOffset(); last >= c.next {
			c.next = last + 1
			c.epoch = noEpoch
			if !e.legacy() {
				c.epoch = e.int32At(epochAt)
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

// sound checks the checksum, and that the header can be read and makes sense.
func (e entry) sound() bool {
	const maxOffset = 1 << 62
	if len(e) <= magicAt || e.baseOffset() < 0 || e.baseOffset() > maxOffset {
		return false
	}
	if e.legacy() {
		return crc32.ChecksumIEEE(e[magicAt:]) == uint32(e.int32At(legacyCRCAt))
	}
	return e[magicAt] == 2 && len(e) >= recordsAt &&
		crc32.Checksum(e[crcFrom:], castagnoli) == uint32(e.int32At(crcAt)) &&
		e.count() >= 0 && e.lastOffset() >= e.baseOffset()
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
func (a *aborts) committed(e entry) bool {
	for len(a.ahead) > 0 && a.ahead[0].FirstOffset <= e.lastOffset() {
		a.open[a.ahead[0].ProducerID] = true
		a.ahead = a.ahead[1:]
	}
	if e.attributes()&controlFlag != 0 {
		delete(a.open, e.producer()) // a marker ends its producer's transaction
		return false
	}
	return e.attributes()&transactionalFlag == 0 || !a.open[e.producer()]
}
