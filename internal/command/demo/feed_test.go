package demo

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// span returns the topic's first and end offsets, each summed over the partitions.
func span(t *testing.T, d *Demo) (first, end int64) {
	t.Helper()
	admin := kadm.NewClient(d.kafka)
	firsts, err := admin.ListStartOffsets(t.Context(), d.example.topics...)
	check(t, err)
	ends, err := admin.ListEndOffsets(t.Context(), d.example.topics...)
	check(t, err)
	firsts.Each(func(o kadm.ListedOffset) { first += o.Offset })
	ends.Each(func(o kadm.ListedOffset) { end += o.Offset })
	return first, end
}

func TestEndlessFeedStaysBounded(t *testing.T) {
	d := start(t, Sales)
	d.limits = limits{backlog: 6000, kept: 1000, sweep: 10 * time.Millisecond}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- d.Feed(ctx, 0) }()

	eventually(t, "the backlog is full", func() bool { return d.Fed() >= d.limits.backlog })
	full := d.Fed()
	eventually(t, "the feed has paused for some ticks", func() bool { return d.paused.Load() >= 4 })
	if first, end := span(t, d); first != 0 || end != full {
		t.Fatalf("with nothing loaded the topic holds %d to %d, want 0 to %d", first, end, full)
	}

	pipeline := newLoader(t, d)
	pipeline.load(t, full)
	eventually(t, "the warehouse is pruned and the feed goes on", func() bool {
		return d.pruned.Load() > 0 && d.Fed() > full
	})
	cancel()
	if err := <-done; !errors.Is(err, context.Canceled) {
		t.Fatalf("Feed returned %v", err)
	}
	if first, end := span(t, d); first != full || end != d.Fed() {
		t.Errorf("the topic holds %d to %d, want the unread %d to %d", first, end, full, d.Fed())
	}
	rows, err := strconv.ParseInt(query(t, d, "SELECT count(*) FROM dw.sales_fact"), 10, 64)
	if err != nil || rows < 950 || rows > full-1000 {
		t.Errorf("the warehouse keeps %d of %d rows (%v)", rows, full, err)
	}

	pipeline.load(t, d.Fed()-full)
	summary, err := d.Verify(t.Context())
	check(t, err)
	if !strings.Contains(summary, "had been pruned") {
		t.Errorf("summary = %q", summary)
	}
}

func TestSweepSparesWhatIsNotLoaded(t *testing.T) {
	d := start(t, Sales)
	d.limits.kept = 100
	if d.Feed(t.Context(), -1) == nil {
		t.Error("Feed accepted a negative count")
	}
	check(t, d.Feed(t.Context(), 4000))
	newLoader(t, d).load(t, 4000)
	query(t, d, `UPDATE enrichd.checkpoints SET next_offset = 300 WHERE kafka_partition = 1;
		INSERT INTO enrichd.checkpoints VALUES ('another', 'sales', 1, 1000)`)

	check(t, (&housekeeper{demo: d}).sweep(t.Context()))
	if first, _ := span(t, d); first != 3300 || d.pruned.Load() != 0 {
		t.Errorf("a counted feed deleted %d records and %d sales, want 3300 and 0", first, d.pruned.Load())
	}
	check(t, (&housekeeper{demo: d, prunes: true}).sweep(t.Context()))
	got := query(t, d, "SELECT min(sale_id), (SELECT count(*) FROM enrichd.dead_letters) FROM dw.sales_fact")
	if got != "1101|0" {
		t.Errorf("oldest sale|dead letters = %s, want 1101|0: 100 before the slowest partition", got)
	}
}

func TestBurstsKeepTheAverageAndShowAtEveryScale(t *testing.T) {
	counts := bursts(rand.New(rand.NewPCG(1, 1)))
	for len(counts) > 1 {
		busiest := slices.Max(counts)
		calmest := slices.Min(counts)
		if 2*busiest < 3*calmest {
			t.Errorf("%d equal parts of a cycle have between %d and %d sales", len(counts), calmest, busiest)
		}
		for i := range len(counts) / 2 {
			counts[i] = counts[2*i] + counts[2*i+1]
		}
		counts = counts[:len(counts)/2]
	}
	if rate := float64(counts[0]) / (ticksInCycle * tick).Seconds(); rate != averageRate {
		t.Errorf("the average is %v sales a second", rate)
	}
}
