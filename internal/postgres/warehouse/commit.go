package warehouse

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/store"
)

// A Writer commits the rows of some tables, and learns from each transaction how to go about the next. One goroutine
// uses it.
//
// As a rule a transaction loads all its records at once. What follows a failure depends on its cause:
//
//	too large for a limit        smaller transactions, which grow again; a single record may be to blame itself
//	rows are refused             careful transactions, for all that is queued, which make dead letters of them
//	a later record may help      one careful transaction that is wide enough to have those records too
//	no record is to blame        an outage: the same again, after a pause
type Writer struct {
	outputs   outputs
	linkedSQL string
	db        *store.DB

	size        sizer
	step        int  // the size of the next careful transaction; 0 if it need not be careful
	wide        bool // the next transaction is a wide one
	narrowFor   int  // the records to commit before another may be wide, since the last one was too large
	attempts    int  // that were waited out since the last commit
	interleaves bool // the last transaction did, or there has been none and the first may
	history     histories
}

// NewWriter returns a Writer for tables whose columns are all filled. They are written in the order given.
func NewWriter(list []Output, db *store.DB) *Writer {
	w := &Writer{outputs: newOutputs(list), db: db, size: sizer{limit: unlimited}, history: make(histories, len(list))}
	w.linkedSQL = w.outputs.linkedSQL()
	w.interleaves = w.linkedSQL != ""
	return w
}

const (
	// smallRecords is the size of a transaction whose time can grow faster than its size, and which could otherwise
	// outlast any timeout and lose all its work. In a careful one, each refused record costs round trips. In one
	// that is not coalesced, each change to a key passes all versions of its row that the transaction has left.
	smallRecords = 2000
	// firstStep is smaller still, so that it soon shows if all records are refused.
	firstStep = 500
	// wideFactor is how far a wide transaction may exceed the size that a limit has forced. Its statements do not.
	wideFactor = 16
)

// Limit returns the greatest Size of the next transaction. readsStored is that of any chunk that is queued.
func (w *Writer) Limit(readsStored bool) int {
	oneByOne := func(o *output) bool { return o.upsert != nil && (readsStored || !o.upsert.independent) }
	switch {
	case w.wide:
		return w.size.limit * wideFactor
	case w.step > 0:
		return min(w.size.limit, w.step)
	case w.interleaves || slices.ContainsFunc(w.outputs, oneByOne):
		return min(w.size.limit, smallRecords)
	}
	return w.size.limit
}

// Later gives the chunks that are queued behind a transaction. It is nil if there are none.
type Later func() []*Chunk

// Deliver is called just before COMMIT, to take the records of the pending chunks that are not Refused to outputs
// outside the warehouse. If it returns false the transaction is rolled back, and Commit returns store.ErrRefused.
// A transaction that is tried again calls it again. It is nil if there are no such outputs.
type Deliver func(pending []*Chunk) (delivered bool)

// Commit is db.Commit with the chunks' rows going to the tables. After store.ErrRefused, the caller asks for the Limit
// again, and goes on with the records that are not committed.
func (w *Writer) Commit(ctx context.Context, chunks []*Chunk, later Later, deliver Deliver) error {
	l := w.newLoader(chunks, later, deliver, w.step > 0 || w.wide)
	err := l.commit(ctx)
	size := sizeOf(chunks)
	if size == 1 {
		l, err = w.retryAlone(ctx, l, later, err)
	}
	if err == nil {
		w.committed(l, size, later != nil)
	}
	if !errors.Is(err, store.ErrRefused) || l.outcome == undelivered {
		return err
	}

	wasWide := w.wide
	w.wide = false
	switch {
	case l.outcome == needsLater:
		w.wide = true
	case l.outcome == tooLarge && wasWide:
		w.narrowFor = size
	case l.outcome == tooLarge && size > 1:
		w.shrink(ctx, size, l.failure)
	case l.outcome == rowsRefused:
		w.step = firstStep
	default:
		w.attempts++
		failure := fmt.Errorf("loading %s: %w", w.outputs.names(), l.failure)
		if err := w.db.WaitOut(ctx, failure, w.attempts-1); err != nil {
			return err
		}
	}
	return store.ErrRefused
}

func (w *Writer) shrink(ctx context.Context, size int, cause error) {
	level := slog.LevelWarn
	if w.size.grown {
		level = slog.LevelDebug // this recurs for as long as the server has its limit
	}
	w.size.failed(size)
	w.history.failed()
	w.db.Log().Log(ctx, level, "a transaction has failed; trying smaller ones",
		"table", w.outputs.names(), "records", size, "next", w.size.limit, "error", cause)
}

func (w *Writer) newLoader(chunks []*Chunk, later Later, deliver Deliver, isCareful bool) *loader {
	l := &loader{
		outputs:    w.outputs,
		db:         w.db,
		chunks:     chunks,
		deliver:    deliver,
		linkedSQL:  w.linkedSQL,
		shortLocks: isCareful || w.size.limit < unlimited,
	}
	if isCareful {
		l.careful = &careful{
			history:    w.history,
			later:      later,
			mayWiden:   later != nil && !w.wide && w.narrowFor == 0,
			longestRun: w.size.limit,
		}
	}
	return l
}

// retryAlone goes on after the first try of a single record. If that is too large even alone, it gets a careful
// transaction, where a lock cannot pass for slowness. If it fails again, a third one stores it as a dead letter,
// provided that other rows do not fail too. It returns the last loader and its result.
func (w *Writer) retryAlone(ctx context.Context, l *loader, later Later, err error) (*loader, error) {
	stillFails := func() bool { return errors.Is(err, store.ErrRefused) && l.outcome == tooLarge && l.inRows }
	if !stillFails() {
		return l, err
	}
	l = w.newLoader(l.chunks, later, l.deliver, true)
	err = l.commit(ctx)
	server, answered := errors.AsType[*pgconn.PgError](l.failure)
	if !stillFails() || !answered {
		return l, err
	}
	suspect := &refusal{
		PgError:  server,
		output:   outputOf(l.failure),
		late:     !duringCopy(server),
		atCommit: errors.Is(l.failure, store.ErrAtCommit),
	}
	l = w.newLoader(l.chunks, later, l.deliver, true)
	l.careful.suspect = suspect
	return l, l.commit(ctx)
}

func (w *Writer) committed(l *loader, size int, more bool) {
	w.size.passed(size)
	w.history.committed(l)
	w.interleaves = l.interleaves
	w.wide = false
	w.narrowFor = max(0, w.narrowFor-size)
	w.attempts = 0
	w.step = min(2*w.step, smallRecords)
	if !more {
		w.step = 0
		w.history.caughtUp()
	}
}
