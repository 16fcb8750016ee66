package enrich_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// passTime moves the stopped clock on, second by second, until something holds.
func (w *world) passTime(what string, holds func() bool) {
	w.t.Helper()
	w.eventually(what, func() bool {
		w.clock.Advance(time.Second)
		return holds()
	})
}

// awaitStall checks that the status, /readyz, the metrics and the log all tell of a stall of partition 0 alone.
func (in *instance) awaitStall(blocker status.Blocker, detail string) {
	w := in.w
	w.t.Helper()
	var stalls []status.Stall
	w.passTime("a stall names "+detail, func() bool {
		stalls = in.status().Stalls
		return len(stalls) > 0 && stalls[0].WaitsFor == blocker && strings.Contains(stalls[0].Detail, detail)
	})
	if len(stalls) != 1 || stalls[0].Partition != 0 || stalls[0].Seconds < 30 {
		w.t.Errorf("the stalls are %+v", stalls)
	}
	if code, _ := in.get("/readyz"); code != http.StatusServiceUnavailable {
		w.t.Errorf("/readyz gives %d", code)
	}
	series := fmt.Sprintf(`enrichd_partition_stalled_seconds{partition="0",pipeline=%q,topic=%q,waits_for=%q}`,
		w.name, w.topic, blocker)
	if _, metrics := in.get("/metrics"); !strings.Contains(metrics, series) {
		w.t.Errorf("the metrics lack %s", series)
	}
	in.awaitLog("stalled: nothing of ")
}

func (in *instance) awaitEndOfStall() {
	in.w.t.Helper()
	in.w.passTime("the stall ends", func() bool { return in.status().Ready })
	in.awaitLog("no partition is stalled any more")
}

func TestAStallWithoutAnyErrorIsReported(t *testing.T) {
	t.Parallel()
	// A sequence is seen outside the snapshot, and waiting for it is no lock that could time out.
	const gate = `create sequence gate;
		create function pass() returns boolean language plpgsql as $$ begin
			while not (select is_called from gate) loop perform pg_sleep(0.02); end loop;
			return true;
		end $$;`
	cases := map[status.Blocker]struct{ sql, lookup, detail string }{
		status.ByWarehouse: {sql: "alter table fact add check (pass())", detail: "a write has not ended"},
		status.ByMaster:    {lookup: "where: pass()", detail: "lookup product: products has not answered"},
	}
	for blocker, c := range cases {
		t.Run(string(blocker), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 2, shop+gate+c.sql)
			w.liftTimeLimits()
			w.stopClock()
			in := w.start(shopPipeline("", c.lookup))
			w.produce(0, sale(1, 2))
			in.awaitStall(blocker, c.detail)
			w.query("select nextval('gate')")
			in.awaitEndOfStall()
			w.wantSales(1)
		})
	}
}

func TestAnIdleOrPausedPipelineIsNotStalled(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	clock := w.stopClock()
	in := w.start(plainShop)
	w.produce(0, sale(1, 2))
	w.produce(1, sale(3, 2))
	w.eventually("both are committed", func() bool { return in.Progress().Records == 2 })
	twoMinutes := func() {
		start := clock.Now()
		w.passTime("two minutes pass", func() bool { return clock.Since(start) > 2*time.Minute })
	}
	twoMinutes()
	in.call("POST", "/pause", "")
	w.produce(0, sale(2, 1))
	twoMinutes()
	if strings.Contains(in.log.String(), "stalled") {
		t.Error("the log tells of a stall")
	}
}

func TestAnOpenTransactionIsAWarningUntilItMustBeHanging(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, shop)
	clock := w.stopClock()
	in := w.start(plainShop)
	producer := w.kafka.Client(t, kgo.TransactionalID(w.topic), kgo.TransactionTimeout(2*patience))
	w.must(producer.BeginTransaction())
	w.must(producer.ProduceSync(t.Context(), &kgo.Record{Topic: w.topic, Value: []byte(sale(1, 2))}).FirstErr())
	w.produce(0, sale(2, 1))

	const waits = "a producer's transaction, which is open at offset 0"
	w.passTime("there is a warning", func() bool {
		return strings.Contains(strings.Join(in.status().Warnings, "\n"), waits)
	})
	if !in.status().Ready {
		t.Error("a transaction of half a minute makes the pipeline unready")
	}
	clock.Advance(15 * time.Minute)
	in.awaitStall(status.ByKafka, waits)

	w.must(producer.EndTransaction(t.Context(), kgo.TryCommit))
	in.awaitEndOfStall()
	w.await(count, "2")
}

func TestAPartitionThatCannotBeClaimedIsReported(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	w.runToEnd(plainShop)
	w.produce(0, sale(1, 2))
	lock, err := sandboxtest.Connect(t.Context(), w.db)
	w.must(err)
	defer lock.Close(context.WithoutCancel(t.Context()))
	_, err = lock.Exec(t.Context(), "begin; select from enrichd.checkpoints for share")
	w.must(err)

	w.stopClock()
	in := w.launch(plainShop, enrich.Options{})
	w.passTime("the partition is stalled", func() bool { return len(in.status().Stalls) == 1 })
	w.must(lock.Close(t.Context()))
	in.awaitEndOfStall()
	w.wantSales(1)
}
