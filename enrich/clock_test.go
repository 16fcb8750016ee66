package enrich_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// A testClock moves only when the test says so.
type testClock struct {
	*clockwork.FakeClock
	alarms sync.Map // the durations that AfterFunc has been given
}

// stopClock gives the pipelines that start from now on a clock that stands still.
func (w *world) stopClock() *testClock {
	w.clock = &testClock{FakeClock: clockwork.NewFakeClock()}
	return w.clock
}

func (c *testClock) AfterFunc(d time.Duration, f func()) clockwork.Timer {
	defer c.alarms.Store(d, true)
	return c.FakeClock.AfterFunc(d, f)
}

func (c *testClock) hasAlarm(d time.Duration) bool {
	_, set := c.alarms.Load(d)
	return set
}

func TestAStopGivesUpAfterItsTimeLimit(t *testing.T) {
	t.Parallel()
	const (
		limit   = 15 * time.Second // as the manual says
		warning = "stopped before all that was in flight could be committed"
		blocked = "select count(*) from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"
	)
	for _, locked := range []string{"products", "fact"} {
		t.Run(locked, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 1, shop)
			clock := w.stopClock()
			in := w.start(plainShop)
			lock, err := sandboxtest.Connect(t.Context(), w.db)
			w.must(err)
			_, err = lock.Exec(t.Context(), "begin; lock "+locked)
			w.must(err)
			w.produce(0, sale(1, 2))
			w.await(blocked, "1")

			in.cancel()
			w.eventually("the time limit runs", func() bool { return clock.hasAlarm(limit) })
			clock.Advance(limit - time.Millisecond)
			w.await(blocked, "1")
			if strings.Contains(in.log.String(), warning) {
				t.Fatal("it has given up early")
			}
			clock.Advance(time.Millisecond)
			w.must(in.wait())
			in.awaitLog(warning)
			w.must(lock.Close(t.Context()))
			w.want(sumOfOffsets, "0")

			w.clock = nil
			w.runToEnd(plainShop)
			w.wantSales(1)
		})
	}
}

func TestARecordWaitsUntilItsTimeIsUp(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, shop)
	clock := w.stopClock()
	w.start(shopPipeline("", "wait: 1h"))
	w.produce(0, sale(1, 8), sale(2, 9))
	w.await(countWaiting, "2")

	// A round looks for records that are due before it probes, so the row shows that the other record was not.
	w.query("insert into products values (8, 'oat')")
	clock.Advance(time.Hour - time.Second)
	w.await(facts, "1|oat")
	w.want(letters, "")

	clock.Advance(time.Minute)
	w.await(letters, "1|no_match")
	w.want(countWaiting, "0")
}
