package warehouse

import (
	"context"
	"errors"

	"github.com/enrichd/enrichd/internal/postgres/store"
)

// Commit is db.Commit with the chunks' rows going to the table. It first tries them all at once. If the table
// refuses any, it goes on in careful transactions, which make dead letters of the refused records.
func (t *Table) Commit(ctx context.Context, db *store.DB, chunks []*Chunk) error {
	if t.upsert == nil || t.upsert.coalesces(chunks) {
		return t.commitTogether(ctx, db, chunks)
	}
	for _, few := range inSmallTransactions(chunks) {
		if err := t.commitTogether(ctx, db, few); err != nil {
			return err
		}
	}
	return nil
}

func (t *Table) commitTogether(ctx context.Context, db *store.DB, chunks []*Chunk) error {
	fast := &loader{table: t, db: db, chunks: chunks}
	if err := fast.commit(ctx); !errors.Is(err, store.ErrRefused) {
		return err
	}
	for _, few := range inSmallTransactions(chunks) {
		careful := &loader{table: t, db: db, chunks: few, careful: true}
		if err := careful.commit(ctx); err != nil {
			return err
		}
	}
	return nil
}

// smallRecords is about the size of a transaction whose time can grow faster than its size, and which could
// otherwise outlast any timeout and lose all its work. In a careful one, each refused record costs round trips.
// In one that is not coalesced, each change to a key passes all versions of its row that the transaction has left.
const smallRecords = 2000

func inSmallTransactions(chunks []*Chunk) (transactions [][]*Chunk) {
	first := 0
	records := 0
	for i, c := range chunks {
		records += len(c.Units)
		if records >= smallRecords || i == len(chunks)-1 {
			transactions = append(transactions, chunks[first:i+1])
			first = i + 1
			records = 0
		}
	}
	return transactions
}
