package streamjoin

import (
	"testing"
	"time"
)

func TestOnlyWatchedSilenceCounts(t *testing.T) {
	start := time.Unix(1000, 0)
	var timer silenceTimer
	timer.reset(start)
	for _, c := range []struct{ emptyAt, want time.Duration }{
		{-1, 0}, {1, 1}, {2, 2}, {2, 2},
		{100, 3}, {101, 4}, // after an outage
	} {
		if got := timer.observe(start.Add(c.emptyAt*time.Second), 10*time.Second); got != c.want*time.Second {
			t.Errorf("empty at second %d: got %v, want %d s", c.emptyAt, got, c.want)
		}
	}
}
