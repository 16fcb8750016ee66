package warehouse

import (
	"errors"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// An outcome is what a failed try calls for.
type outcome int

const (
	tryAgain    outcome = iota // as it is, which package store does
	rowsRefused                // a careful transaction
	tooLarge                   // a smaller one
	needsLater                 // a wide one
	unexplained                // a pause, and any records that have come since, as evidence
	undelivered                // another, once the caller has dealt with its other outputs
)

// failures is what a loader knows of its failed tries.
type failures struct {
	failure error // of the last
	outcome outcome
	inRows  bool // it came from loading the rows or from COMMIT, and not from the schema enrichd

	broken  int // tries that lost their session during the load
	retries int // that a trigger has asked for
}

// Refused is part of store.Loader.
func (l *loader) Refused(err error) bool {
	l.failure = err
	l.inRows = l.phase == loading || errors.Is(err, store.ErrAtCommit)
	l.outcome = l.outcomeOf(err)
	l.phase = beginning // the next try may fail before Begin
	return l.outcome != tryAgain
}

func (l *loader) outcomeOf(err error) outcome {
	const mostRetries = 3
	server, answered := errors.AsType[*pgconn.PgError](err)
	switch {
	case l.phase == beginning, errors.Is(err, store.ErrVetoed), errors.Is(err, pg.ErrChanged):
		return tryAgain
	case errors.Is(err, errUndelivered):
		return undelivered
	case errors.Is(err, errNeedsLater):
		return needsLater
	case errors.Is(err, errNoRowToBlame):
		return unexplained
	case errors.Is(err, errLongSearch), answered && overLimit(server):
		return tooLarge
	case !answered || endsSession(server):
		return l.afterBrokenSession()
	case !l.inRows || isOutage(server):
		return tryAgain
	case asksForRetry(server) && l.retries < mostRetries:
		l.retries++
		return tryAgain
	case l.careful == nil:
		return rowsRefused
	case errors.Is(err, store.ErrAtCommit):
		return tooLarge // no savepoint can catch this, so only smaller transactions find its record
	}
	return tryAgain
}

// afterBrokenSession suspects the size if a load keeps losing its session, as it does to the kernel's OOM killer or to
// a proxy's timeout.
func (l *loader) afterBrokenSession() outcome {
	if l.phase != loading {
		return tryAgain
	}
	l.broken++
	if l.broken > 1 && sizeOf(l.chunks) > 1 {
		return tooLarge
	}
	return tryAgain
}
