//go:build pgbouncer

package enrich_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox"
)

// usePgBouncer puts master and warehouse behind a pooler.
func (w *world) usePgBouncer(mode string, connections int) {
	w.t.Helper()
	pooler, err := sandbox.StartPgBouncer(w.t.Context(), w.db, mode, connections)
	w.must(err)
	w.t.Cleanup(func() { w.must(pooler.Close()) })
	w.master = pooler.URL
	w.warehouse = pooler.URL
}

func TestPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, `
		create table products as select id, md5(id::text) name from generate_series(1, 2000) id;
		create index on products (id);
		create table sales as select id % 3 p, id, id * 7919 % 2100 product from generate_series(1, 9000) id;
		create table fact (seq bigserial, id int check (id <> 5), name text)`)
	w.usePgBouncer("transaction", 2)
	for i, probe := range []string{"keys", "range"} { // the second run goes on from the checkpoints
		w.produceRows(fmt.Sprintf("select * from sales where (id - 1) / 4500 = %d order by id", i))
		in := w.runToEnd(shopPipeline("", "on_miss: keep\n    tuning: {hot_bytes: 0, probe_rows: 50, probe: "+probe+"}"))
		if log := in.log.String(); strings.Contains(log, "unavailable") {
			t.Errorf("something had to be tried again:\n%s", log)
		}
	}
	w.wantSame("select id, name from fact",
		"select s.id, name from sales s left join products on products.id = product where s.id <> 5")
	w.want(countLetters, "1")
	w.wantPartitionOrder(3)

	// The pooler's other clients find its connections as they were.
	const changed = `select name from pg_settings
		where source = 'session' and name <> all('{application_name,client_encoding}')
		union select name from pg_prepared_statements`
	w.db = w.master
	w.want(changed, "")
	w.want(changed, "")
}

func TestPgBouncerInTransactionModeCannotFollow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.usePgBouncer("transaction", 2)
	err := w.launch(w.followingShop("triggers"), enrich.Options{}).wait()
	if _, isFaults := errors.AsType[config.Faults](err); !isFaults {
		t.Errorf("got %v, want faults", err)
	}
	wantError(t, err, "pooler in transaction mode")
}

func TestPgBouncerInSessionModeFollowsTriggers(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.usePgBouncer("session", 20)
	in := w.start(w.followingShop("triggers"))
	w.wantFresh(master.MaxLag, noChange)
	in.awaitFollowing()
	w.wantFresh(master.MaxLag, "update products set name = 'chai'")
	if log := in.log.String(); strings.Contains(log, "not following") {
		t.Error(log)
	}
}

func TestPgBouncerUnderAdverseSettings(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, "")
	w.must(w.useServer().SetAdversely(t.Context()))
	w.usePgBouncer("transaction", 2)
	w.wantUsualResults()
}
