package enrich

import (
	"slices"
	"unsafe"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
)

// A batch is the rows that some consecutive records of an input have become. A stage that would make it too
// large passes it on in pieces, but never parts the rows of one record: they are loaded together or not at all.
type batch struct {
	*input
	from, to int // the records

	recordOf []int32       // by row, ascending
	tuples   []value.Tuple // by row, width each: one for each stream and each lookup so far
	width    int
	payload  int // bytes that the tuples point to
	failed   []failure
	tally    tally
}

// A failure is a record that will be a dead letter, or will wait. It has no rows.
type failure struct {
	record int32
	cause  *deadletter.Cause
	wait   *deadletter.Wait // in place of a cause
}

// A tally counts what was left out on purpose.
type tally struct {
	tombstones, dropped, filtered int64
}

func (b *batch) rows() int { return len(b.recordOf) }

func (b *batch) row(i int) []value.Tuple { return b.tuples[i*b.width : (i+1)*b.width] }

// endOfRecord returns the row after the last that has the same record as row i.
func (b *batch) endOfRecord(i int) int {
	of := b.recordOf[i]
	for i++; i < len(b.recordOf) && b.recordOf[i] == of; i++ {
		continue
	}
	return i
}

// recordAt returns the first record that is not wholly before row i.
func (b *batch) recordAt(i int) int {
	if i < b.rows() {
		return int(b.recordOf[i])
	}
	return b.to
}

// takeFailed removes and returns the failures of the records before one.
func (b *batch) takeFailed(before int) []failure {
	n, _ := slices.BinarySearchFunc(b.failed, before, func(f failure, record int) int { return int(f.record) - record })
	taken := slices.Clip(b.failed[:n])
	b.failed = b.failed[n:]
	return taken
}

func sortFailures(failed []failure) {
	slices.SortFunc(failed, func(a, b failure) int { return int(a.record - b.record) })
}

const (
	tupleHeader = int(unsafe.Sizeof(value.Tuple("")))
	failureSize = 200 // with a usual detail
)

// size returns the bytes that the batch keeps alive.
func (b *batch) size() int {
	return 4*cap(b.recordOf) + tupleHeader*cap(b.tuples) + b.payload + failureSize*len(b.failed) + b.inputSize(b.to)
}
