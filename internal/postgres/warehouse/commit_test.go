package warehouse_test

import (
	"errors"
	"testing"

	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestALostReplyLoadsRowsOnce(t *testing.T) {
	const (
		commit   = "commit\x00"
		unique   = "alter table fact add unique (v)"
		refuse2  = "alter table fact add check (v <> 2)"
		deferred = "insert into fact (v) values (2); " + unique + " initially deferred"
	)
	for name, c := range map[string]struct{ trigger, constraint, rows, letters string }{
		"to BEGIN":               {"begin isolation", "", "1;2;3;4", ""},
		"to COPY":                {"PGCOPY", "", "1;2;3;4", ""},
		"to COMMIT":              {commit, "", "1;2;3;4", ""},
		"to COMMIT with a key":   {commit, unique, "1;2;3;4", ""},
		"to a careful COMMIT":    {commit, refuse2, "1;3;4", "1|rejected"},
		"to a COMMIT that fails": {commit, deferred, "2;1;3;4", "1|rejected"},
	} {
		t.Run(name, func(t *testing.T) {
			url := database(t, plainTable+c.constraint)
			proxy, proxied := sandboxtest.Proxy(t, url)
			w := newWriter(t, proxied)
			lease := w.claim(0)
			drop := proxy.DropReply(c.trigger)
			chunk := w.chunk(lease, 0, "1", "2", "3")
			w.commit(chunk)
			if !drop.Fired() || !chunk.Committed || lease.Committed(0) != 3 {
				t.Errorf("fired: %v, committed: %v, up to %d", drop.Fired(), chunk.Committed, lease.Committed(0))
			}
			w.commit(w.chunk(lease, 3, "4"))
			sandboxtest.Want(t, url, loaded, c.rows)
			sandboxtest.Want(t, url, letters, c.letters)
			sandboxtest.Want(t, url, offsets, "4")
		})
	}
}

func TestOnlyTheRowsOfPendingChunksAreLoaded(t *testing.T) {
	for name, c := range map[string]struct{ constraint, rows, letters string }{
		"at once":   {"", "10;11;12", ""},
		"carefully": {"alter table fact add check (v <> 11)", "10;12", "1|rejected"},
	} {
		t.Run(name, func(t *testing.T) {
			url := database(t, plainTable+c.constraint)
			w := newWriter(t, url)
			lost := w.claim(0)
			kept := w.claim(1)
			newWriter(t, url).claim(0)
			w.commit(w.chunk(lost, 0, "1"), w.chunk(kept, 0, "10", "11"), w.chunk(lost, 1, "2"), w.chunk(kept, 2, "12"))
			sandboxtest.Want(t, url, loaded, c.rows)
			sandboxtest.Want(t, url, letters, c.letters)
			sandboxtest.Want(t, url, offsets, "0;3")
		})
	}
}

func TestChangedColumnsFailTheCommit(t *testing.T) {
	// A real has the size of an integer, so binary COPY would take the bytes.
	for _, change := range []string{"alter v type real", "drop v", "rename v to w"} {
		t.Run(change, func(t *testing.T) {
			url := database(t, plainTable)
			w := newWriter(t, url)
			chunk := w.chunk(w.claim(0), 0, "1")
			sandboxtest.Exec(t, url, "alter table fact "+change)
			if err := <-w.start(chunk); !errors.Is(err, pg.ErrChanged) {
				t.Errorf("got %v", err)
			}
			sandboxtest.Want(t, url, "select count(*) from fact", "0")
			sandboxtest.Want(t, url, offsets, "0")
		})
	}
}

func TestRecordsThatMoveNoOffsetAreNotRetriedInPartsWhileACommitMayArrive(t *testing.T) {
	url := database(t, plainTable+"insert into fact (v) values (2); alter table fact add unique (v) initially deferred")
	proxy, proxied := sandboxtest.Proxy(t, url)
	w := newWriter(t, proxied)
	lease := w.claim(0)
	drop := proxy.DropReply("commit\x00")
	chunk := w.chunk(lease, 0, "1", "2")
	chunk.Progress = store.Progress{Lease: lease, Taken: []int64{1, 2}}
	w.commit(chunk)
	if !drop.Fired() || chunk.Committed || !lease.Ended() {
		t.Errorf("fired: %v, committed: %v, lease ended: %v", drop.Fired(), chunk.Committed, lease.Ended())
	}
	sandboxtest.Want(t, url, loaded, "2")
}
