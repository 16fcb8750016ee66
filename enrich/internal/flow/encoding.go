package flow

import (
	"context"
	"sync"
)

// encoding is how far an input's rows have been encoded, and so freed.
type encoding struct {
	mu       sync.Mutex
	to       int           // the record
	advanced chan struct{} // closed when that changes; nil unless a stage waits
}

// NoteEncoded says that the rows of all records before one are no longer in use.
func (in *Input) NoteEncoded(to int) {
	e := &in.encoding
	e.mu.Lock()
	defer e.mu.Unlock()
	e.to = to
	if e.advanced != nil {
		close(e.advanced)
		e.advanced = nil
	}
}

// AwaitEncoded is for a stage that has passed on a piece far larger than the queues are budgeted for, and must not
// make the next until that is gone. It cannot deadlock, since no later stage needs more input to finish with a piece.
func (in *Input) AwaitEncoded(ctx context.Context, to int) error {
	for {
		advanced := in.encoding.unless(to)
		if advanced == nil {
			return nil
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// unless returns nil if a record has been reached, and else a channel to wait on.
func (e *encoding) unless(reached int) <-chan struct{} {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.to >= reached {
		return nil
	}
	if e.advanced == nil {
		e.advanced = make(chan struct{})
	}
	return e.advanced
}
