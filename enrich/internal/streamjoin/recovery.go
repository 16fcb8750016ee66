package streamjoin

import (
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/postgres/ledger"
)

// Why a stream join is exactly once
//
// The join's tuples are never stored. After a crash the task is rebuilt: it reads its open windows from the topics
// again, and so produces again results that are already committed. Exactly once means leaving out just those.
//
// The simpler design, "leave out the results whose records all lie before the checkpoint", loses rows. A result whose
// tuples were spilled comes out of a later merge, long after its records' offsets are committed, and in an order that
// depends on memory and timing. Storing the name of every result would be right, but would never stop growing. So a
// checkpoint has both:
//
//   - The settled point: each track's offset and each stream's watermark, at a moment when the engine had produced
//     every result of the records and watermarks so far.
//   - The ledger: the name of every result that has been committed since. A result is named by the partitions and
//     offsets of its records. A new settled point empties the ledger.
//
// A result counts as committed whatever has become of it: rows, nothing, a dead letter or a waiting record. What is
// said of rows holds for a table. A topic's are sent before the transaction, so a crash in between repeats them.
//
// Four things make these enough.
//
//  1. The set of results depends on nothing but the logs and the checkpoint. multijoin promises that for given records
//     and watermarks. The checkpoint says which records were refused, so the same ones are admitted even if decoding
//     has changed (reread.go). None of those is late: refused records move no time in a rebuild, so the stream time is
//     never ahead of where it was, and at Read it is the same again. The one thing that timing decides is an advance
//     by idleness, and the checkpoint has each of those too (position.reach repeats them).
//  2. Whatever is committed is a prefix of what the stage has passed on, since no later stage reorders batches, and the
//     rows, the ledger and the state of a chunk share one fenced transaction. A settled point travels behind the last
//     result that it covers (joiner.pass), and takes effect only with the last piece of that batch.
//  3. A step's offsets and idleness travel ahead of its results (joiner.take). So every committed result is one of
//     records before the Read offsets, and a rebuild that has come that far can have met them all.
//  4. Reading starts early enough. Each track's Rebuild point lies before every record that a base record at or after
//     the Horizon can be joined with (joiner.settle), and all results of earlier base records are settled. Those base
//     records are dropped (joiner.add), since their partners may not be read again.
//
// A crash, with orders o1 and o2 and payments p1 and p2, where o1 has been spilled when p1 arrives:
//
//	    the stage                            the transaction holds             committed so far
//	t1  reads o1 and o2; nothing is due      Read and Settled: past o1, o2     -
//	t2  reads p1 and p2                      Read: past p1, p2                 -
//	t3  o2+p2 matches in memory              its row; ledger: o2+p2            o2+p2
//	t4  a merge finds o1+p1, and settles     CRASH before the commit           o2+p2
//	--- the next owner starts at Rebuild: before o1 and before p1 ---
//	t5  o1+p1: p1 is past the settled point, and the ledger lacks it: passed on
//	t6  o2+p2: p2 is past the settled point, and the ledger has it: left out
//	t7  all is read up to Read, and merged   o1+p1's row; Settled: past all;   o2+p2, o1+p1
//	                                         the ledger is emptied
//
// Had t4 committed, both results would lie before the settled point, and be left out with an empty ledger.
//
// A rebuild makes no settled point until it has reached the Read offsets and merged (joiner.pass): emptying the ledger
// sooner would forget results that have yet to come again. Until then its own results are added to the same ledger, so
// a crash during a rebuild is just another crash.
//
// Dead letters of records need no ledger. They come in the order of their partition, so those before Read are
// committed and those after it are not. That needs a step's letters and its Read in one transaction, which holds since
// its batch has no rows, and so is never cut. A letter that a rebuild adds before Read is committed with the state that
// lists its record as refused (joiner.take), so the next rebuild skips it.

// A recovery knows the results that were committed before a task started.
type recovery struct {
	plan    *plan.Join
	state   *state            // as it was stored
	settled []map[int32]int64 // its settled offsets, by stream and partition
	ledger  *ledger.Set
}

func newRecovery(j *plan.Join, stored *state, ledger *ledger.Set) *recovery {
	r := &recovery{plan: j, state: stored, ledger: ledger}
	for range j.Streams {
		r.settled = append(r.settled, map[int32]int64{})
	}
	for _, t := range stored.Tracks {
		r.settled[t.Stream][t.Partition] = t.Settled
	}
	return r
}

// committed reports whether a result was committed before. ids has a record for each stream, and base is the event
// time of the first.
func (r *recovery) committed(base eventTime, ids []uint64) (bool, error) {
	for stream, id := range ids {
		if !r.knownAtSettledPoint(stream, id, base) {
			return r.ledger.Has(ids)
		}
	}
	return true, nil
}

// knownAtSettledPoint reports whether the engine knew a stream's part of a result at the settled point.
// If it knew all parts, it had produced the result.
func (r *recovery) knownAtSettledPoint(stream int, id uint64, base eventTime) bool {
	if id == noRecord {
		// That a left join has no match is known once the watermark has passed the end of the window.
		windowEnd := base + r.plan.Streams[stream].Joined.After
		return windowEnd < r.state.Watermarks[stream]
	}
	partition, offset := placeOf(id)
	return offset < r.settled[stream][partition]
}

// caughtUp reports whether the tracks have come as far as before, so that all that was committed can have come again.
func (r *recovery) caughtUp(now []position) bool {
	for i, t := range r.state.Tracks {
		if now[i].Offset < t.Read.Offset {
			return false
		}
	}
	return true
}

// A record's ID is its offset and its partition. IDs are stored in ledgers.
const (
	partitionBits = 16
	noRecord      = 0 // where a left join found none
)

func recordID(partition int32, offset int64) uint64 {
	return uint64(offset+1)<<partitionBits | uint64(partition)
}

func placeOf(id uint64) (partition int32, offset int64) {
	return int32(id & (1<<partitionBits - 1)), int64(id>>partitionBits) - 1
}
