package follow_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/pg"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func wantProblem(t *testing.T, err error, text string) {
	t.Helper()
	if _, isProblem := errors.AsType[pg.Problem](err); !isProblem || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want a problem with %q", err, text)
	}
}

func TestCheckTable(t *testing.T) {
	t.Parallel()
	r := newRig(t, "", sandboxtest.Database(t), items+`create view v as table items;
		create materialized view mv as table items;
		create unlogged table scratch (id int primary key); create table heap (id int);
		create table deferred (id int primary key deferrable);
		create table floats (id float8 primary key); create table coded (id int, code int primary key);
		create foreign data wrapper w; create server s foreign data wrapper w;
		create table spread (id int) partition by list (id); create foreign table far partition of spread default server s`)
	for _, c := range []struct {
		mode           master.FollowMode
		table, problem string
		fixable        bool
		warning        string
	}{
		{master.Triggers, "v", "v is a view", false, ""},
		{master.Replication, "mv", "mv is a materialised view", false, ""},
		{master.Triggers, "spread", "far is a foreign table", false, ""},
		{master.Replication, "scratch", "unlogged", false, ""},
		{master.Triggers, "scratch", "enrichd follow-sql", true, ""},
		{master.Replication, "items", "enrichd follow-sql", true, ""},
		{master.Replication, "heap", "no replica identity", true, ""},
		{master.Replication, "deferred", "no replica identity", true, ""},
		{master.Replication, "coded", "publication", true, "REPLICA IDENTITY FULL"},
		{master.Triggers, "floats", "triggers", true, "empties the cache"},
	} {
		r.mode = c.mode
		table := r.describe(c.table, "id")
		_, err := table.CheckFollow(t.Context(), c.mode)
		wantProblem(t, err, c.problem)
		if !c.fixable {
			continue
		}
		r.setUp(table)
		r.exec("update " + c.table + " set id = id")
		warning, err := table.CheckFollow(t.Context(), c.mode)
		unexpected := c.warning == "" && warning != ""
		if err != nil || unexpected || !strings.Contains(warning, c.warning) {
			t.Errorf("%s by %s, set up: %q, %v", c.table, c.mode, warning, err)
		}
	}
}

func TestCheckServer(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		mode             master.FollowMode
		setting, problem string
	}{
		{master.Replication, "wal_level=replica", "wal_level is replica"},
		{master.Replication, "max_replication_slots=0", "max_replication_slots"},
		{master.Replication, "max_wal_senders=0", "max_wal_senders"},
		{master.Replication, "synchronous_standby_names=ANY 1 (a,*)", "synchronous_standby_names"},
	} {
		r := newRig(t, c.mode, sandboxtest.Postgres(t, c.setting).URL(), "")
		wantProblem(t, r.db.CheckFollow(t.Context(), c.mode), c.problem)
		must(t, r.db.CheckFollow(t.Context(), master.Triggers))
	}
}

func TestCheckPrivilegeAndStandby(t *testing.T) {
	t.Parallel()
	server := sandboxtest.Postgres(t)
	r := newRig(t, master.Replication, server.URL(), "create role reader login")
	r.connect(as("reader", r.url))
	wantProblem(t, r.db.CheckFollow(t.Context(), r.mode), `ALTER ROLE "reader" REPLICATION`)
	r.exec("alter role reader replication")
	must(t, r.db.CheckFollow(t.Context(), r.mode))

	r.exec("checkpoint; copy (select) to '" + r.exec("show data_directory") + "/standby.signal'")
	must(t, errors.Join(server.Crash(), server.Start()))
	r.connect(r.url)
	for _, mode := range []master.FollowMode{master.Triggers, master.Replication} {
		wantProblem(t, r.db.CheckFollow(t.Context(), mode), "standby")
	}
}

func TestTriggersLetTransactionsBePrepared(t *testing.T) {
	t.Parallel()
	r := newRig(t, master.Triggers, sandboxtest.Postgres(t, "max_prepared_transactions=1").URL(), items)
	r.subscribe("items", "id")
	r.exec("begin; delete from items; prepare transaction 'p'")
	wantProblem(t, r.db.CheckFollow(t.Context(), r.mode), "max_prepared_transactions")
}

// From PostgreSQL 18 on, a replica identity may hold only those generated columns that are published.
func TestPublishingKeepsGeneratedColumnsWritable(t *testing.T) {
	t.Parallel()
	r := newRig(t, master.Replication, sandboxtest.Postgres(t).URL(), `
		create table heap (id int, twice int generated always as (2 * id) stored); insert into heap values (1)`)
	r.subscribe("heap", "id")
	r.start()
	r.after("update heap set id = 2", "1;2")
	r.after("delete from heap", "2")
	if r.exec("select current_setting('server_version_num')::int >= 180000") == "f" {
		return // there are no virtual columns
	}
	r.exec("create table computed (id int, twice int generated always as (2 * id) virtual)")
	table := r.describe("computed", "id")
	_, err := table.CheckFollow(t.Context(), r.mode)
	wantProblem(t, err, "virtual generated column")
	sql, err := table.FollowSQL(r.mode)
	must(t, err)
	err = r.session("").Exec(t.Context(), sql).Close()
	if err == nil || !strings.Contains(err.Error(), "computed has a virtual generated column") {
		t.Errorf("the set-up gives %v", err)
	}
	r.exec("update computed set id = id; alter table computed add primary key (id)")
	r.setUp(table)
	r.exec("update computed set id = id")
}
