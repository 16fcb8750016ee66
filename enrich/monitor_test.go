package enrich_test

import (
	"crypto/rand"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func TestAStalledStageIsTheBottleneck(t *testing.T) {
	t.Parallel()
	for stage, stall := range map[string]string{
		"master product": "lock products",
		"commit":         "select pg_advisory_xact_lock(1)",
	} {
		t.Run(stage, func(t *testing.T) {
			t.Parallel()
			const records = 60_000
			w := newWorld(t, 1, shop+`
				create function slow() returns trigger language plpgsql set lock_timeout = 0
					as 'begin perform pg_advisory_xact_lock(1); return null; end';
				create trigger slow before insert on fact execute function slow()`)
			w.liftTimeLimits()
			in := w.start("memory: 8MiB" + shopPipeline("", "tuning: {waiting_bytes: 64KiB}"))
			lock, err := sandboxtest.Connect(t.Context(), w.db)
			w.must(err)
			_, err = lock.Exec(t.Context(), "begin; "+stall)
			w.must(err)
			w.produceRows(sales(1, records, 1))
			isHeldUp := func(s status.Stage) bool { return s.Name == stage && s.Busy > 0.95 }
			w.eventually("the stage is the bottleneck, and has been held up for all of the last seconds", func() bool {
				shown := in.status()
				return shown.Bottleneck == stage && slices.ContainsFunc(shown.Stages, isHeldUp)
			})
			w.must(lock.Close(t.Context()))
			w.await(count, strconv.Itoa(records))
		})
	}
}

func (in *instance) historyLength() int {
	in.w.t.Helper()
	var history struct{ Points []status.Point }
	_, body := in.get("/api/v1/history")
	in.w.must(json.Unmarshal([]byte(body), &history))
	return len(history.Points)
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

	// The pipeline asks Kafka for the partitions' ends every 3 s, and adds a point to its history every second.
	const pointsOfTwoSurveys = 7
	before := in.historyLength()
	w.eventually("two surveys have been due", func() bool {
		if lag := in.Progress().Lag; lag != records {
			t.Fatalf("the lag has become %d", lag)
		}
		return in.historyLength() >= before+pointsOfTwoSurveys
	})
}

func TestANewSplitOfThePoolIsLogged(t *testing.T) {
	t.Parallel()
	w := newTrade(t, 1, "create table items (id int primary key); insert into items values (0)")
	in := w.start(w.paid("within: 1h", `memory: 8MiB
lookups:
  - name: item
    table: items
    key: {id: ord.ref}
    tuning: {hot_bytes: 16KiB, waiting_bytes: 64KiB, probe: keys, probe_rows: 100}`))
	w.add("orders", "select 0, g, 0, 0, 1000 from generate_series(1, 6000) g")
	w.eventually("the joins' memory is logged", func() bool {
		w.one("orders", 0, 0, 0) // the tuner decides nothing without traffic
		return strings.Contains(in.log.String(), `msg="tuning the stream joins" memory=`)
	})
	log := in.log.String()
	if !strings.Contains(log, `reason="the lookups now have `) || strings.Contains(log, "msg=tuning ") {
		t.Error("the log should give the new split as the reason, and no change of the lookup")
	}
}
