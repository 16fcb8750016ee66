package follow_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestABrokenFeedIsNotVouchedFor(t *testing.T) {
	eachMode(t, items, func(t *testing.T, r *rig) {
		proxy, url := sandboxtest.Proxy(t, r.url)
		r.connect(url)
		c := r.subscribe("items", "id")
		r.start()
		proxy.Cut()
		r.want("after a cut", all)
		proxy.Stall()
		c.wantDistrust()
		r.awaitWarning("silent")
		proxy.Release()
		r.want("after a stall", all)
		r.after("delete from items where id = 1", "1")
	})
}

func TestATableThatStopsReporting(t *testing.T) {
	const publication = `do $$ begin execute format('%s',
		(select pubname from pg_publication_tables where tablename = 'items')); end $$`
	breakages := map[master.FollowMode][]string{
		master.Triggers: {
			"alter table items disable trigger user",
			`do $$ begin execute format('drop trigger %I on items',
				(select min(tgname) from pg_trigger where tgrelid = 'items'::regclass)); end $$`,
		},
		master.Replication: {
			fmt.Sprintf(publication, "alter publication %I drop table items"),
			fmt.Sprintf(publication, "alter publication %I set (publish = ''insert'')"),
			fmt.Sprintf(publication, "drop publication %I") + "; insert into items values (9)",
		},
	}
	eachMode(t, items+"create table other (id int primary key)", func(_ *testing.T, r *rig) {
		c := r.subscribe("items", "id")
		other := r.subscribe("other", "id")
		r.start()
		const replace = "alter table items rename to old; create table items (like old including all)"
		for _, sql := range append(breakages[r.mode], replace) {
			r.exec(sql)
			r.awaitWarning("enrichd follow-sql")
			c.wantDistrust()
			now := time.Now()
			eventually(r.t, "the other table is vouched for", func() bool { return other.vouchedSince(now) })
			r.setUp(c.table)
			c.want("after "+sql, time.Now(), all)
		}
		r.exec("insert into items values (8)")
		c.want("in the new table", time.Now(), "8")
		if r.mode == master.Triggers {
			r.after(`alter table items disable trigger user; delete from items;
				alter table items enable trigger user`, all, "")
		}
	})
}

// A commit that waits for a standby is on disk, and so is decoded, while no query can see it.
func TestAChangeIsInvalidatedOnlyOnceItIsVisible(t *testing.T) {
	t.Parallel()
	url := sandboxtest.Postgres(t, "synchronous_standby_names=absent", "synchronous_commit=local").URL()
	r := newRig(t, master.Replication, url, items)
	r.subscribe("items", "id")
	r.start()
	commit := r.session("set synchronous_commit = on").Exec(t.Context(), "update items set price = 11 where id = 1")
	const blocked = " from pg_stat_activity where wait_event = 'SyncRep'"
	eventually(t, "the commit waits", func() bool { return r.exec("select count(*)"+blocked) == "1" })
	r.after("delete from items where id = 2", "2")
	r.exec("select pg_cancel_backend(pid)" + blocked)
	must(t, commit.Close())
	r.want("once it is visible", "1")
}

func TestTheSlotAndOpenTransactions(t *testing.T) {
	t.Parallel()
	r := newRig(t, master.Replication, sandboxtest.Postgres(t).URL(), items+"create table filler (text text)")
	c := r.subscribe("items", "id")
	noSlot := func() bool { return r.exec("select count(*) from pg_replication_slots") == "0" }
	writer := r.session("begin; delete from items where id = 1")
	stop := r.launch()
	r.awaitWarning("waiting for older transactions")
	c.wantDistrust()
	stop()
	eventually(t, "the unfinished slot is gone", noSlot)

	stop = r.launch()
	must(t, writer.Exec(t.Context(), "commit").Close())
	r.want("with a slot", all)

	// The log is now flushed to the middle of a record, and stays so.
	const fill = "begin; insert into filler select repeat('x', 1900) from generate_series(1, 2000)"
	must(t, writer.Exec(t.Context(), fill).Close())
	for range 4 {
		r.want("while a transaction is open", "")
	}
	must(t, writer.Exec(t.Context(), "commit").Close())
	written := r.exec("select pg_current_wal_flush_lsn()")
	eventually(t, "the slot has moved on", func() bool {
		return r.exec("select confirmed_flush_lsn >= '"+written+"' from pg_replication_slots") == "t"
	})
	stop()
	eventually(t, "the slot is gone", noSlot)
}
