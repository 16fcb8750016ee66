package enrich_test

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestOutagesAreWaitedOut(t *testing.T) {
	t.Parallel()
	for _, system := range []string{"master", "warehouse"} {
		t.Run(system, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 2, shop)
			proxy, proxied := sandboxtest.Proxy(t, w.db)
			if system == "master" {
				w.master = proxied
			} else {
				w.warehouse = proxied
			}
			awaitStatus := func(in *instance, path string, want int) {
				t.Helper()
				w.eventually(path+" is "+http.StatusText(want), func() bool {
					code, _ := in.get(path)
					return code == want
				})
			}

			proxy.Refuse()
			in := w.launch(plainShop, enrich.Options{})
			in.awaitLog("is unavailable")
			awaitStatus(in, "/healthz", http.StatusOK)
			if _, body := in.get("/api/v1/status"); !strings.Contains(body, `"starting: `) {
				t.Errorf("the status does not say what the start waits for: %s", body)
			}
			awaitStatus(in, "/readyz", http.StatusServiceUnavailable)
			proxy.Accept()
			awaitStatus(in, "/readyz", http.StatusOK)

			proxy.Refuse()
			proxy.Cut()
			w.produceRows(sales(1, 1000, 2))
			awaitStatus(in, "/readyz", http.StatusServiceUnavailable)
			awaitStatus(in, "/healthz", http.StatusOK)
			w.want(count, "0")
			proxy.Accept()
			w.await(count, "1000")
			awaitStatus(in, "/readyz", http.StatusOK)
			in.stop()
			w.wantSales(1000)
		})
	}
}

func TestALostReplyToCommitRepeatsNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	proxy, proxied := sandboxtest.Proxy(t, w.db)
	w.warehouse = proxied
	in := w.start(plainShop)
	lostReply := proxy.DropReply("commit\x00")
	w.produceRows(sales(1, 1000, 2))
	w.eventually("all is counted", func() bool { return in.Progress().Rows >= 1000 })
	in.stop()
	if !lostReply.Fired() {
		t.Error("no reply was lost")
	}
	w.wantSales(1000)
}

func TestLostCommitsOfAQuietPartitionAreFoundUnderLoad(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, waitTables)
	w.produce(1, `{"id":1,"item":1}`)
	w.start(waitPipeline(""))
	const quiet = "select count(*) from fact where id = 1"
	w.await(quiet, "1")
	w.query("delete from fact; update enrichd.checkpoints set next_offset = 0, commits = 0 where kafka_partition = 1")
	w.eventually("the row is back", func() bool {
		w.produce(0, `{"id":0,"item":1}`)
		return w.query(quiet) == "1"
	})
}

func TestAStopCommitsWhatIsInFlight(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	in := w.start(plainShop)
	lock, err := sandboxtest.Connect(t.Context(), w.db)
	w.must(err)
	_, err = lock.Exec(t.Context(), "begin; lock products")
	w.must(err)
	w.produce(0, sale(1, 2))
	w.await("select count(*) from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'", "1")
	in.cancel()
	w.must(lock.Close(t.Context()))
	w.must(in.wait())
	w.wantSales(1)
	w.want("select next_offset from enrichd.checkpoints", "1")
}

func TestInstancesShareAndHandOver(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4, shop)
	produced := 0
	produce := func() {
		w.produceRows(sales(produced+1, produced+200, 4))
		produced += 200
	}
	first := w.start(plainShop)
	second := w.launch(plainShop, enrich.Options{})
	w.eventually("both have committed", func() bool {
		produce()
		return first.Progress().Rows > 0 && second.Progress().Rows > 0
	})
	produce()
	first.stop()
	produce()
	w.await(sumOfOffsets, strconv.Itoa(produced))
	second.stop()
	w.wantSales(produced)
	w.wantPartitionOrder(4)
}

func TestAFencedInstanceTakesItsPartitionBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	in := w.start(plainShop)
	w.query("update enrichd.checkpoints set epoch = epoch + 1 where kafka_partition = 1")
	w.produceRows(sales(1, 1000, 2))
	in.awaitLog("taken over")
	w.await(count, "1000")
	in.stop()
	w.wantSales(1000)
}

func TestColumnsMayChangeWhileRunning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	in := w.start(shopPipeline("", "freshness: {max_age: 0s}"))
	changes := []string{
		"fact alter id type real",
		"products alter name type varchar(9)",
		"products alter id type text",
	}
	for i, change := range changes {
		w.query("alter table " + change)
		w.produce(0, sale(i, 1))
		w.await(count, strconv.Itoa(i+1))
	}
	w.query("alter table fact drop id")
	w.produce(0, sale(3, 1))
	wantOneFault(t, in.wait(), `no column "id"`)
	w.want("select name from fact", "tea;tea;tea")
	w.want("select next_offset from enrichd.checkpoints", "3")
}
