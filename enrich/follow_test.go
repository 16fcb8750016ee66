package enrich_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// followingShop sets the shop's products up to be followed, and returns the pipeline.
func (w *world) followingShop(mode string) string {
	w.t.Helper()
	yaml := shopPipeline("", "on_miss: keep\n    tuning: {hot_bytes: 1MiB}\n    freshness: {max_age: 1h, follow: "+mode+"}")
	c, err := config.Parse("test.yaml", fmt.Appendf(nil, "%s\nname: setup\npostgres: {master: %q}", strings.ReplaceAll(yaml, "$TOPIC", w.topic), w.db))
	w.must(err)
	sql, err := enrich.New(c, enrich.Options{}).FollowSQL(w.t.Context())
	w.must(err)
	w.query(sql)
	return yaml
}

// wantFresh changes the products, and checks that sales which come MaxLag later see them as SQL does.
func (w *world) wantFresh(change string) {
	w.t.Helper()
	w.query(change + "; truncate fact")
	time.Sleep(master.MaxLag)
	w.produce(0, sale(1, 1), sale(2, 2), sale(3, 3), sale(4, 4))
	w.await("select count(*) from fact", "4")
	w.wantSame("select id, name from fact", "select id, name from generate_series(1, 4) id left join products using (id)")
}

func TestFollowKeepsTheCacheFresh(t *testing.T) {
	t.Parallel()
	for mode, breakage := range map[string]string{
		"triggers":    "alter table products disable trigger user",
		"replication": "do $$ begin execute format('alter publication %I drop table products', (select pubname from pg_publication)); end $$",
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
				_, status := in.get("/api/v1/status")
				return strings.Contains(status, "lookup product is not following")
			}
			w.wantFresh("select")
			w.wantFresh("update products set name = 'chai' where id = 1; delete from products where id = 2; insert into products values (3, 'oat')")
			w.wantFresh("update products set id = 4 where id = 1")

			// Rows that are older than MaxLag come from the cache: no probe could get past this lock.
			w.query("truncate fact")
			locker, err := pgconn.Connect(t.Context(), w.db)
			w.must(err)
			w.must(locker.Exec(t.Context(), "begin; lock products").Close())
			time.Sleep(master.MaxLag)
			w.produce(0, sale(3, 3))
			w.await(facts, "3|oat")
			w.must(locker.Close(t.Context()))

			w.wantFresh("select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'enrichd'; truncate products")
			in.awaitLog("the feed of changes is back")
			w.wantFresh(breakage + "; insert into products values (1, 'unannounced')")
			w.eventually("the status warns", warns)
			w.followingShop(mode)
			w.eventually("the warning is gone", func() bool { return !warns() })
			w.wantFresh("delete from products")
			in.stop()
			w.await("select count(*) from pg_replication_slots", "0")
		})
	}
}
