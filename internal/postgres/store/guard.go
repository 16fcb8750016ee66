package store

import (
	"errors"
	"fmt"
)

// A Guard has the last word on each transaction. The goroutine that commits calls it.
type Guard interface {
	// Approve is called when the chunks' dead letters are known, the Rejected too. An error rolls the transaction back.
	Approve(chunks []*Chunk) error
	// Committed is called for each chunk that has taken effect.
	Committed(chunk *Chunk)
}

// ErrVetoed is wrapped, beside the Guard's own error, by what Commit returns if a transaction is not approved.
var ErrVetoed = errors.New("a transaction is not committed")

// A Kind says what a chunk's records are.
type Kind uint8

// The kinds.
const (
	Read    Kind = iota // from their topic, just now or before they waited
	Results             // of a stream join
	Replays             // dead letters that are run again
)

func (db *DB) askGuard(chunks []*Chunk) error {
	if db.guard == nil {
		return nil
	}
	if err := db.guard.Approve(chunks); err != nil {
		return fmt.Errorf("%w: %w", ErrVetoed, err)
	}
	return nil
}
