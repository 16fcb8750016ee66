package store

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// Progress is what a commit does to the stored state.
type Progress struct {
	Lease *Lease
	Next  []int64       // by slot, the offsets to go on from; nil leaves them
	Join  *JoinProgress // nil without a stream join
	Taken []int64       // the ids of the waiting records that were processed, which are deleted
}

// A Chunk is what is stored for some consecutive records of one partition, or results of one stream join.
// Its rows, if it has any, are a Loader's business.
type Chunk struct {
	Progress
	Dead    []deadletter.Letter
	Waiting []deadletter.Waiting
	Records int // how many it accounts for, with or without rows
	Kind    Kind

	Rejected  []deadletter.Letter // set by a Loader, afresh in each try
	Committed bool                // set by Commit
}

// A Loader adds an output's rows to the transaction. Commit calls Begin, Load and BeforeCommit once for each try.
type Loader interface {
	// Begin adds the output's guard statements to a batch that starts with BEGIN, sends it, and checks the results.
	// An error that wraps pg.ErrChanged ends the commit.
	Begin(ctx context.Context, conn *pgconn.PgConn, batch *pgconn.Batch) error

	// Load writes the rows of exactly the pending chunks, which are some of those given to Commit, in their order.
	// If it leaves out a record's rows, it adds a letter to that chunk's Rejected.
	Load(ctx context.Context, conn *pgconn.PgConn, pending []*Chunk) error

	// BeforeCommit comes when the Guard has approved, and only the fence and COMMIT are left.
	BeforeCommit(ctx context.Context, conn *pgconn.PgConn, pending []*Chunk) error

	// Refused reports whether the error of a try blames the rows or their number, so that the same try would fail again.
	Refused(err error) bool
}

// ErrRefused is what Commit returns if its Loader blames the rows. The chunks that are not Committed can then be
// committed in another way.
var ErrRefused = errors.New("rows were refused")

// ErrAtCommit is wrapped by the error of a try in which COMMIT itself has failed, and nothing before it.
var ErrAtCommit = errors.New("COMMIT has failed")

// isFence reports whether enrichd.advance has raised an error. An output's trigger may use the same SQLSTATE.
func isFence(err error) bool {
	server := pg.ServerError(err, "EN001")
	return server != nil && strings.HasPrefix(server.Message, "a checkpoint of ")
}

// Commit stores chunks in one transaction, with the rows that the loader adds; the loader may be nil. It returns nil
// when each chunk is either committed, once, or its lease has ended. It waits out every failure but ErrRefused,
// ErrVetoed and pg.ErrChanged. One goroutine calls it, with each lease's chunks in order.
func (db *DB) Commit(ctx context.Context, chunks []*Chunk, loader Loader) error {
	c := &commit{db: db, loader: loader, pending: slices.Clone(chunks)}
	err := db.persist(ctx, c.run)
	if errors.Is(err, ErrRefused) && c.unanswered {
		c.endAmbiguousLeases()
	}
	return err
}

// Log is for an output that deals with a failure itself.
func (db *DB) Log() *slog.Logger { return db.log }

// WaitOut reports a failure that Commit has returned as an outage, which the next commit that succeeds ends, and
// pauses before a retry. attempt counts from 0.
func (db *DB) WaitOut(ctx context.Context, failure error, attempt int) error {
	db.outage.Failed(failure)
	return backoff.Wait(ctx, attempt)
}

// A commit is one call of Commit, over all its tries.
//
// An error does not say that a try had no effect: the reply to COMMIT may have been lost, or COMMIT itself may still
// be on its way. So no error is believed. Two rules make the chunks take effect once all the same:
//
//  1. A try moves each checkpoint from what its lease has seen to a target, or else fails as a whole (the fence).
//     The target has one more commit in its count, so it differs even where the offset stays. All tries start from
//     the same checkpoint, so at most one of them passes.
//  2. After a failed try, nothing is decided until the checkpoints have been read (resolve). Only this lease can have
//     written its target, since a claim raises the epoch.
//
// A lost reply, with a checkpoint written as epoch/commits/offset:
//
//	this instance                       the server                     stored
//	try 1: rows, fence, COMMIT    -->   commits                        3/7/100 becomes 3/8/150
//	the connection breaks         x--   replies
//	resolve reads the target      <--                                  3/8/150
//	the chunks are Committed
//
// A late COMMIT:
//
//	try 1: rows, fence, COMMIT    --    (held up in the network)       3/7/100
//	no answer in time
//	resolve reads what it saw     <--                                  3/7/100
//	try 2: rows                   -->
//	                               ->   try 1 arrives and commits      3/7/100 becomes 3/8/150
//	try 2: fence, COMMIT          -->   the fence fails: rolls back
//	resolve reads the target      <--                                  3/8/150
//	the chunks are Committed
//
// Had try 2 come first, the fence would have failed try 1. If the output has a unique key, try 2 fails earlier, on the
// keys of try 1. That looks like refused rows, which is why a refusal too is resolved before it is reported.
//
// If resolve reads anything else, the lease ends, and the task's next owner starts from what is stored. A chunk may
// then have taken effect without being marked Committed, but it is not written again.
type commit struct {
	db      *DB
	loader  Loader
	pending []*Chunk // not known to be committed, under leases that have not ended
	inDoubt bool     // a try has failed, so the checkpoints must say what took effect
	refused bool     // a try has failed for its rows, so there is to be no other

	unanswered bool // a try's COMMIT has been sent, and has had no answer
}

// run tries until no chunk is pending or rows are refused. After an error, persist waits and calls it again.
func (c *commit) run(ctx context.Context) error {
	for {
		if c.inDoubt {
			if err := c.resolve(ctx); err != nil {
				return err
			}
		}
		c.dropFinished()
		if len(c.pending) == 0 {
			return nil
		}
		if c.refused {
			return ErrRefused
		}

		err := c.db.transact(ctx, c.pending, c.loader)
		if err == nil {
			c.acknowledge(targets(c.pending))
			c.pending = nil
			return nil
		}
		c.inDoubt = true
		c.unanswered = c.unanswered || errors.Is(err, errNoAnswer)
		switch {
		case isFence(err):
			// This is no outage. resolve finds the leases that have moved, and the others go on at once.
		case c.loader != nil && c.loader.Refused(err):
			c.refused = true
		default:
			return err
		}
	}
}

// endAmbiguousLeases is for refused chunks, which the caller goes on to commit a few at a time, while a COMMIT of them
// all may still arrive. The offsets tell the two apart, except where chunks need not move them: results of a join, and
// records that have waited. Their leases end, and the next claim fences the late COMMIT.
func (c *commit) endAmbiguousLeases() {
	for _, chunk := range c.pending {
		if chunk.Join != nil || chunk.Taken != nil {
			chunk.Lease.End()
		}
	}
}

func (c *commit) dropFinished() {
	c.pending = slices.DeleteFunc(c.pending, func(chunk *Chunk) bool { return chunk.Committed || chunk.Lease.Ended() })
}

// resolve learns from the checkpoints what has become of the tries so far.
func (c *commit) resolve(ctx context.Context) error {
	stored, err := c.db.checkpoints(ctx)
	if err != nil {
		return err
	}
	reached := map[*Lease][]Checkpoint{}
	for lease, target := range targets(c.pending) {
		switch {
		case holds(stored, target):
			reached[lease] = target
		case holds(stored, lease.seen):
			// No try has taken effect so far.
		default:
			lease.End() // taken over, moved by hand, or set back by a failover that lost commits
		}
	}
	c.acknowledge(reached)
	return nil
}

// acknowledge notes that some leases have reached their targets, and so that their chunks are committed.
func (c *commit) acknowledge(reached map[*Lease][]Checkpoint) {
	for lease, checkpoints := range reached {
		lease.see(checkpoints)
	}
	for _, chunk := range c.pending {
		_, chunk.Committed = reached[chunk.Lease]
		if chunk.Committed && c.db.guard != nil {
			c.db.guard.Committed(chunk)
		}
	}
}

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

// Audit ends the leases whose checkpoints are no longer as they were committed, which a failover can cause
// while there is nothing to commit. It tries once, and must not run at the same time as Commit.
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
