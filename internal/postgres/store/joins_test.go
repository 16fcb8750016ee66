package store_test

import (
	"testing"

	"github.com/enrichd/enrichd/internal/postgres/ledger"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// joined is a chunk with one result, and a state unless that is nil.
func (w *writer) joined(lease *store.Lease, result uint64, state any, settled bool) *store.Chunk {
	c := w.chunk(lease, 0, "1")
	c.Join = &store.JoinProgress{Width: 2, Results: []uint64{result, 0}, State: state, Settled: settled}
	return c
}

// wantJoin loads the task, whose ledger must have just these of the results 1 to 9.
func (w *writer) wantJoin(lease *store.Lease, state, results string) {
	w.t.Helper()
	newSet := func(n int64) (*ledger.Set, error) { return ledger.NewSet(2, n, 1<<20, "") }
	stored, err := w.LoadJoin(w.t.Context(), lease, 0, newSet)
	must(w.t, err)
	defer stored.Ledger.Close()
	got := ""
	for _, digit := range "123456789" {
		has, err := stored.Ledger.Has([]uint64{uint64(digit - '0'), 0})
		must(w.t, err)
		if has {
			got += string(digit)
		}
	}
	if string(stored.State) != state || got != results {
		w.t.Errorf("got the state %q and the results %q, want %q and %q", stored.State, got, state, results)
	}
}

func TestTheLedgerHoldsTheResultsSinceTheSettledPoint(t *testing.T) {
	t.Parallel()
	w := newWriter(t, database(t, plainTable))
	lease := w.claim(0)
	w.wantJoin(lease, "", "")
	w.commit(w.joined(lease, 1, 10, false), w.joined(lease, 2, nil, false))
	w.commit(w.joined(lease, 3, nil, false))
	lease = w.claim(0)
	w.wantJoin(lease, "10", "123")
	w.commit(
		w.joined(lease, 4, nil, false),
		w.joined(lease, 5, 20, true),
		w.joined(lease, 6, 30, false),
		w.joined(lease, 7, nil, false),
	)
	successor := w.claim(0)
	w.commit(w.joined(lease, 8, 40, true))
	w.wantJoin(successor, "30", "67")
}

func TestAnOvertakenClaimLoadsNoJoin(t *testing.T) {
	t.Parallel()
	w := newWriter(t, database(t, plainTable))
	overtaken := w.claim(0)
	w.commit(w.joined(w.claim(0), 1, 10, false))
	w.wantJoin(overtaken, "", "")
	if !overtaken.Ended() {
		t.Error("the lease goes on")
	}
}
