package enrich_test

import (
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// followingShop sets the shop's products up to be followed, and returns the pipeline.
func (w *world) followingShop(mode string) string {
	w.t.Helper()
	yaml := shopPipeline("", `on_miss: keep
    tuning: {hot_bytes: 1MiB}
    freshness: {max_age: 1h, follow: `+mode+"}")
	w.setUpFollow(yaml)
	return yaml
}

// awaitFollowing sells product 3 until the cache answers with a row that it read more than MaxLag before.
// It does that only while the feed of changes is up.
func (in *instance) awaitFollowing() {
	w := in.w
	w.t.Helper()
	misses := int64(-1)
	var lastMiss time.Time
	w.eventually("the cache relies on the feed", func() bool {
		age := time.Since(lastMiss)
		w.sellAnew(sale(3, 3))
		lookup := in.status().Lookups[0]
		if lookup.Tuples-lookup.Hits == misses {
			return age > master.MaxLag
		}
		misses = lookup.Tuples - lookup.Hits
		lastMiss = time.Now()
		return false
	})
}

func TestFollowKeepsTheCacheFresh(t *testing.T) {
	t.Parallel()
	for mode, breakage := range map[string]string{
		"triggers": "alter table products disable trigger user",
		"replication": `do $$ begin
			execute format('alter publication %I drop table products', (select pubname from pg_publication));
		end $$`,
	} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, "")
			w.db = sandboxtest.Postgres(t).URL() // a slot would wait for the transactions of other tests
			w.master = w.db
			w.warehouse = w.db
			w.query(shop)
			in := w.start(w.followingShop(mode))
			warns := func() bool {
				_, body := in.get("/api/v1/status")
				return strings.Contains(body, "lookup product is not following")
			}
			w.wantFresh(master.MaxLag, noChange)
			in.awaitFollowing()
			w.wantFresh(master.MaxLag, changeProducts)
			w.wantFresh(master.MaxLag, "update products set id = 4 where id = 1")

			// Rows that are older than MaxLag come from the cache: no probe could get past this lock.
			in.awaitFollowing()
			locker, err := sandboxtest.Connect(t.Context(), w.db)
			w.must(err)
			w.must(locker.PgConn().Exec(t.Context(), "begin; lock products").Close())
			w.sellAnew(sale(3, 3))
			w.want(facts, "3|oat")
			w.must(locker.Close(t.Context()))

			w.wantFresh(master.MaxLag, `
				select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'enrichd';
				truncate products`)
			in.awaitLog("the feed of changes is back")
			w.wantFresh(master.MaxLag, noChange) // the feed's return has emptied the cache
			w.wantFresh(master.MaxLag, breakage+"; insert into products values (1, 'unannounced')")
			w.eventually("the status warns", warns)
			w.followingShop(mode)
			w.eventually("the warning is gone", func() bool { return !warns() })
			w.wantFresh(master.MaxLag, noChange)
			w.wantFresh(master.MaxLag, "delete from products")
			in.stop()
			w.await("select count(*) from pg_replication_slots", "0")
		})
	}
}
