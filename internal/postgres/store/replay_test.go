package store_test

import (
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

// replayByStep asks for one step at a time, and calls between whenever more are left.
func (w *writer) replayByStep(q status.ReplayQuery, between func()) (sum status.Replayed, steps int) {
	w.t.Helper()
	for steps < 20 {
		r, err := w.Replay(w.t.Context(), isIn, false, q, time.Time{})
		must(w.t, err)
		sum.Replayed += r.Replayed
		sum.Skipped += r.Skipped
		steps++
		if r.Next == nil {
			break
		}
		q.IDRange = *r.Next
		between()
	}
	return sum, steps
}

func TestALargeReplayGoesInStepsAndInOrder(t *testing.T) {
	url := database(t, plainTable)
	w := newWriter(t, url)
	addLetters(t, url, "select 0, -1, 'too_large', null, '{}' from generate_series(1, 11000)")
	// In each batch of 700 the rejected ones come last.
	addLetters(t, url, `select g % 2, g, case when g % 5 = 0 then 'rejected' else 'no_match' end, 'v', '{}'
		from generate_series(1, 16000) g order by g / 700, 3, g`)
	failAgain := func() { addLetters(t, url, "values (0, 1, 'no_match', 'failed again', '{}')") }
	sum, steps := w.replayByStep(status.ReplayQuery{}, failAgain)
	if sum != (status.Replayed{Replayed: 16000, Skipped: 11000}) || steps != 5 {
		t.Errorf("%+v in %d steps", sum, steps)
	}
	sandboxtest.Want(t, url, "select reason, count(*) from enrichd.dead_letters group by 1 order by 1",
		"no_match|4;too_large|11000")
	sandboxtest.Want(t, url, `select count(*), count(*) filter (where kafka_offset <= before)
		from (select kafka_offset, lag(kafka_offset) over (partition by kafka_partition order by id) before
			from enrichd.waiting) w`, "16000|0")
}

func TestLargeLettersMakeShortSteps(t *testing.T) {
	url := database(t, plainTable)
	w := newWriter(t, url)
	sandboxtest.Exec(t, url, "alter table enrichd.dead_letters alter value set storage external")
	addLetters(t, url, "select 0, g, 'no_match', repeat('x', 9 << 20), '{}' from generate_series(1, 5) g")
	sum, steps := w.replayByStep(status.ReplayQuery{IDs: []int64{5, 1, 2, 4, 4, 99}}, func() {})
	if sum.Replayed != 4 || steps != 2 {
		t.Errorf("%+v in %d steps", sum, steps)
	}
	sandboxtest.Want(t, url, letters, "3|no_match")
}

func TestAFailedReplayKeepsItsProgressAndRivalsMoveEachLetterOnce(t *testing.T) {
	url := database(t, plainTable)
	w := newWriter(t, url)
	addLetters(t, url, "select 0, g, 'no_match', 'v', '{}' from generate_series(1, 18000) g")
	sandboxtest.Exec(t, url, "alter table enrichd.waiting add constraint obstacle check (kafka_offset <> 6000)")
	later := time.Now().Add(time.Hour)
	if r, err := w.Replay(t.Context(), isIn, false, status.ReplayQuery{}, later); r.Replayed != 5000 || err == nil {
		t.Errorf("%+v, %v", r, err)
	}
	sandboxtest.Want(t, url, "select count(*) from enrichd.waiting", "5000")

	sandboxtest.Exec(t, url, "alter table enrichd.waiting drop constraint obstacle")
	var rivals errgroup.Group
	var replies [2]status.Replayed
	for i := range replies {
		db := open(t, url)
		rivals.Go(func() (err error) {
			replies[i], err = db.Replay(t.Context(), isIn, false, status.ReplayQuery{}, later)
			return err
		})
	}
	must(t, rivals.Wait())
	if replies[0].Replayed+replies[1].Replayed != 13000 {
		t.Errorf("got %+v", replies)
	}
	sandboxtest.Want(t, url, "select count(*), count(distinct kafka_offset) from enrichd.waiting", "18000|18000")
}

func isIn(topic string) bool { return topic == "in" }
