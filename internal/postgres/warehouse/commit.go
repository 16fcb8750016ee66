package warehouse

import (
	"context"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
)

// A Chunk is all that comes of some consecutive records of one partition, or results of one stream join.
type Chunk struct {
	Lease          *Lease
	Next           []int64       // by slot, the offsets to go on from; nil leaves them
	Join           *JoinProgress // nil without a stream join
	Data           []byte        // rows, as AppendRow writes them
	Units          []Unit
	Dead           []deadletter.Letter
	Waiting        []deadletter.Letter
	Taken          []int64                                                     // the waiting records that the chunk comes of, which are deleted
	Deletes, Keeps bool                                                        // some row has that action; see Table.Upsert
	Letter         func(record int, cause *deadletter.Cause) deadletter.Letter // for a record whose rows are refused

	// What Commit found.
	Committed    bool
	Rejected     []deadletter.Letter
	RejectedRows int
}

// A Unit is the rows of one record, which are loaded or refused together.
type Unit struct {
	Record int32
	Rows   int32
	End    int // in Data
}

// Commit stores chunks; their rows go to the table, unless that is nil. It returns when each chunk is either
// committed, once, or its lease has ended. It waits out every failure but a change to the table's columns.
// One goroutine calls it, with each lease's chunks in order.
func (db *DB) Commit(ctx context.Context, table *Table, chunks []*Chunk) error {
	refused, err := db.commit(ctx, table, chunks, false)
	for refused && err == nil && len(chunks) > 0 {
		n := 0
		for records := 0; n < len(chunks) && records < carefulRecords; n++ {
			records += len(chunks[n].Units)
		}
		_, err = db.commit(ctx, table, chunks[:n], true)
		chunks = chunks[n:]
	}
	return err
}

// carefulRecords is about the size of a careful transaction. Each refused record costs round
// trips, so one of full size could outlast any timeout and lose all its work.
const carefulRecords = 2000

// commit tries one transaction until it is settled. Unless it is careful, it gives up when rows are refused.
func (db *DB) commit(ctx context.Context, table *Table, chunks []*Chunk, careful bool) (refused bool, err error) {
	pending := slices.Clone(chunks)
	doubt := false
	err = db.persist(ctx, func(ctx context.Context) error {
		for {
			if doubt {
				if err := db.resolve(ctx, pending); err != nil {
					return err
				}
			}
			pending = slices.DeleteFunc(pending, func(c *Chunk) bool { return c.Committed || c.Lease.Ended() })
			if len(pending) == 0 || refused {
				return nil
			}
			err := db.transact(ctx, table, pending, careful)
			doubt = true
			switch {
			case err == nil:
				acknowledge(pending, targets(pending))
				return nil
			case pg.ServerError(err, fenced) != nil: // go on without the leases that are lost
			case refusal(err) != nil && !careful:
				refused = true // perhaps for the keys of an earlier try that did commit
			default:
				return err
			}
		}
	})
	return refused, err
}

// fenced is the SQLSTATE that enrichd.advance raises.
const fenced = "EN001"

// targets returns each lease's checkpoints as they are once the chunks are committed.
func targets(chunks []*Chunk) map[*Lease][]Checkpoint {
	after := map[*Lease][]Checkpoint{}
	for _, c := range chunks {
		target := after[c.Lease]
		if target == nil {
			target = slices.Clone(c.Lease.seen)
			for slot := range target {
				target[slot].commits++
			}
			after[c.Lease] = target
		}
		for slot, next := range c.Next {
			target[slot].Offset = next
		}
	}
	return after
}

func acknowledge(chunks []*Chunk, reached map[*Lease][]Checkpoint) {
	for lease, checkpoints := range reached {
		lease.see(checkpoints)
	}
	for _, c := range chunks {
		_, c.Committed = reached[c.Lease]
	}
}

// resolve learns from the checkpoints what became of a transaction that failed or gave no answer. If that
// transaction is in fact still on its way, it and the next try meet at the fence, and one of them passes.
func (db *DB) resolve(ctx context.Context, chunks []*Chunk) error {
	stored, err := db.checkpoints(ctx)
	if err != nil {
		return err
	}
	reached := targets(chunks)
	for lease, target := range reached {
		if holds(stored, target) {
			continue
		}
		delete(reached, lease)
		if !holds(stored, lease.seen) { // taken over, moved by hand, or set back by a failover that lost commits
			lease.End()
		}
	}
	acknowledge(chunks, reached)
	return nil
}

// Audit ends the leases whose checkpoints are no longer as they were committed, which a failover can cause
// while there is nothing to commit. It tries once. The goroutine that calls Commit calls it.
func (db *DB) Audit(ctx context.Context, leases []*Lease) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	stored, err := db.checkpoints(ctx)
	if err != nil {
		db.outage.Failed(err)
		return
	}
	db.outage.Over()
	for _, lease := range leases {
		if !holds(stored, lease.seen) {
			lease.End()
		}
	}
}
