package enrich_test

import (
	"crypto/rand"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/api/status"
)

func TestAStalledStageIsTheBottleneck(t *testing.T) {
	t.Parallel()
	for stage, stall := range map[string]string{"master product": "lock products", "commit": "select pg_advisory_xact_lock(1)"} {
		t.Run(stage, func(t *testing.T) {
			t.Parallel()
			const records = 60_000
			w := newWorld(t, 1, shop+`
				create function slow() returns trigger language plpgsql set lock_timeout = 0 as 'begin perform pg_advisory_xact_lock(1); return null; end';
				create trigger slow before insert on fact execute function slow()`)
			in := w.start("memory: 8MiB" + shopPipeline("", "tuning: {waiting_bytes: 64KiB}"))
			lock, err := pgx.Connect(t.Context(), w.db)
			w.must(err)
			_, err = lock.Exec(t.Context(), "begin; "+stall)
			w.must(err)
			w.produceRows(sales(1, records, 1))
			var shown status.Status
			w.eventually("the stage is the bottleneck, and has been held up for all of the last seconds", func() bool {
				_, body := in.get("/api/v1/status")
				w.must(json.Unmarshal([]byte(body), &shown))
				return shown.Bottleneck == stage && slices.ContainsFunc(shown.Stages, func(s status.Stage) bool { return s.Name == stage && s.Busy > 0.95 })
			})
			w.must(lock.Close(t.Context()))
			w.await(count, strconv.Itoa(records))
		})
	}
}

func TestLagHoldsWhileKafkaIsAway(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	proxy := w.behindProxy()
	in := w.start("memory: 8MiB" + plainShop)
	in.call("POST", "/pause", "")
	const records = 40 // more than the feed holds, so that only a survey sees the last
	noise := make([]byte, 200_000)
	for range records {
		rand.Read(noise)
		w.produce(0, string(noise))
	}
	w.eventually("the lag shows", func() bool { return in.Progress().Lag == records })
	proxy.Refuse()
	proxy.Cut()
	defer proxy.Accept()
	for end := time.Now().Add(7 * time.Second); time.Now().Before(end); time.Sleep(100 * time.Millisecond) { // two surveys
		if lag := in.Progress().Lag; lag != records {
			t.Fatalf("the lag has become %d", lag)
		}
	}
}

func TestANewSplitOfThePoolIsLogged(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "create table items (id int primary key); insert into items values (0)")
	in := w.start(w.paid("within: 1h", `memory: 8MiB
lookups: [{name: item, table: items, key: {id: ord.ref}, tuning: {hot_bytes: 16KiB, waiting_bytes: 64KiB, probe: keys, probe_rows: 100}}]`))
	w.add("orders", "select 0, g, 0, 0, 1000 from generate_series(1, 6000) g")
	w.eventually("the joins' memory is logged", func() bool {
		w.one("orders", 0, 0, 0) // the tuner decides nothing without traffic
		return strings.Contains(in.log.String(), `msg="tuning the stream joins" memory=`)
	})
	if log := in.log.String(); !strings.Contains(log, `reason="the lookups now have `) || strings.Contains(log, "msg=tuning ") {
		t.Error("the log should give the new split as the reason, and no change of the lookup")
	}
}
