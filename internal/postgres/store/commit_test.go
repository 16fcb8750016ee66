package store_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/postgres/store"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestALostReplyCommitsOnce(t *testing.T) {
	for name, trigger := range map[string]string{
		"to BEGIN":  "begin isolation",
		"to COPY":   "copy fact",
		"to COMMIT": "commit\x00",
	} {
		t.Run(name, func(t *testing.T) {
			url := database(t, plainTable)
			proxy, proxied := sandboxtest.Proxy(t, url)
			w := newWriter(t, proxied)
			lease := w.claim(0)
			drop := proxy.DropReply(trigger)
			chunk := w.chunk(lease, 0, "1", "2", "3")
			w.commit(chunk)
			if !drop.Fired() || !chunk.Committed || lease.Committed(0) != 3 {
				t.Errorf("fired: %v, committed: %v, up to %d", drop.Fired(), chunk.Committed, lease.Committed(0))
			}
			w.commit(w.chunk(lease, 3, "4"))
			sandboxtest.Want(t, url, loaded, "1;2;3;4")
			sandboxtest.Want(t, url, offsets, "4")
		})
	}
}

func TestRefusedRowsLeaveTheLeaseAsItWas(t *testing.T) {
	url := database(t, plainTable+"alter table fact add check (v > 0)")
	w := newWriter(t, url)
	lease := w.claim(0)
	chunk := w.chunk(lease, 0, "1", "0")
	if err := <-w.start(chunk); !errors.Is(err, store.ErrRefused) || chunk.Committed {
		t.Errorf("got %v, committed: %v", err, chunk.Committed)
	}
	sandboxtest.Want(t, url, offsets, "0")
	w.commit(w.chunk(lease, 0, "1", "2"))
	sandboxtest.Want(t, url, loaded, "1;2")
}

func TestACommitWithoutALoaderStoresWhatIsSetAside(t *testing.T) {
	url := database(t, plainTable)
	w := newWriter(t, url)
	envelope := deadletter.Envelope{Message: deadletter.Message{Topic: "in", Key: []byte("message"), Headers: "{}"}}
	chunk := w.chunk(w.claim(0), 0, "1", "2")
	chunk.Dead = []deadletter.Letter{{Cause: deadletter.Cause{Reason: deadletter.Late}, Envelope: envelope}}
	chunk.Waiting = []deadletter.Waiting{{Wait: deadletter.Wait{Lookup: "products", Key: "lookup"}, Envelope: envelope}}
	must(t, w.Commit(t.Context(), []*store.Chunk{chunk}, nil))
	sandboxtest.Want(t, url, letters, "0|late")
	sandboxtest.Want(t, url, "select lookup, lookup_key = 'lookup', key = 'message' from enrichd.waiting", "products|t|t")
	sandboxtest.Want(t, url, offsets, "2")
}

func TestAZombieIsFencedOnlyWhereItWasReplaced(t *testing.T) {
	url := database(t, plainTable)
	zombie := newWriter(t, url)
	heir := newWriter(t, url)
	lost := zombie.claim(0)
	kept := zombie.claim(1)
	zombie.commit(zombie.chunk(lost, 0, "1"))
	lease := heir.claim(0)

	late := zombie.chunk(lost, 1, "2")
	fine := zombie.chunk(kept, 0, "10")
	zombie.commit(late, fine)
	if late.Committed || !lost.Ended() {
		t.Errorf("replaced: committed %v, ended %v", late.Committed, lost.Ended())
	}
	if !fine.Committed || kept.Ended() {
		t.Errorf("kept: committed %v, ended %v", fine.Committed, kept.Ended())
	}
	heir.commit(heir.chunk(lease, int(lease.Start[0].Offset), "2"))
	sandboxtest.Want(t, url, loaded, "1;10;2")
	sandboxtest.Want(t, url, offsets, "2;1")
}

func TestACheckpointMovedByHandEndsTheLease(t *testing.T) {
	url := database(t, plainTable)
	w := newWriter(t, url)
	lease := w.claim(0)
	sandboxtest.Exec(t, url, "update enrichd.checkpoints set next_offset = 1")
	chunk := w.chunk(lease, 0, "1")
	w.commit(chunk)
	if chunk.Committed || !lease.Ended() {
		t.Errorf("committed: %v, ended: %v", chunk.Committed, lease.Ended())
	}
	sandboxtest.Want(t, url, loaded, "")
}

func TestAWriterFrozenInCopyIsEvicted(t *testing.T) {
	t.Parallel()
	// The trigger holds the COPY after its first row until the test lets go of a lock.
	url := database(t, `create table fact (seq serial, v text unique);
		create function gate() returns trigger language plpgsql as $$
			begin perform pg_advisory_xact_lock_shared(1); return new; end $$;
		create trigger gate before insert on fact for each row when (new.v = '2') execute function gate()`)
	gate, err := pgx.Connect(t.Context(), url)
	must(t, err)
	_, err = gate.Exec(t.Context(), "select pg_advisory_lock(1)")
	must(t, err)
	copyWaitsFor := func(event string) func() bool {
		return func() bool {
			return sandboxtest.Query(t, url, `select wait_event from pg_stat_activity
				where datname = current_database() and state = 'active' and query like 'copy %'`) == event
		}
	}

	proxy, proxied := sandboxtest.Proxy(t, url)
	frozen := newWriter(t, proxied)
	heir := newWriter(t, url)
	records := []string{"1", "2"}
	for i := range 600 { // more than the sockets and the proxy can hold
		records = append(records, strconv.Itoa(i)+strings.Repeat("x", 100_000))
	}
	stuck := frozen.chunk(frozen.claim(0), 0, records...)
	done := frozen.start(stuck)
	eventually(t, "COPY is under way", copyWaitsFor("advisory"))
	proxy.Stall()
	must(t, gate.Close(t.Context()))
	eventually(t, "COPY waits for data", copyWaitsFor("ClientRead"))

	heir.commit(heir.chunk(heir.claim(0), 0, "1", "2"))
	proxy.Release()
	must(t, <-done)
	if stuck.Committed {
		t.Error("the frozen writer has committed")
	}
	sandboxtest.Want(t, url, loaded, "1;2")
	sandboxtest.Want(t, url, letters, "")
}

func TestAReadOnlyWarehouseIsWaitedOut(t *testing.T) {
	url := database(t, plainTable)
	readOnly := func(on string) {
		sandboxtest.Exec(t, url, `begin read write;
			do $$ begin
				execute format('alter database %I set default_transaction_read_only = `+on+`', current_database());
			end $$; commit`)
	}
	proxy, proxied := sandboxtest.Proxy(t, url)
	w := newWriter(t, proxied)
	lease := w.claim(0)
	readOnly("on")
	proxy.Cut()
	done := w.start(w.chunk(lease, 0, "1", "2"))
	eventually(t, "the server refuses to write", func() bool { return pg.ServerError(w.Outage(), "25006") != nil })
	readOnly("off")
	must(t, <-done)
	must(t, w.Outage())
	sandboxtest.Want(t, url, loaded, "1;2")
	sandboxtest.Want(t, url, letters, "")
}
