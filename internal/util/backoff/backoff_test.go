package backoff

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestWaitDoublesUpToALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ms = time.Millisecond
		limits := map[int]time.Duration{0: 50 * ms, 1: 100 * ms, 5: 1600 * ms, 6: 2000 * ms, math.MaxInt: 2000 * ms}
		for attempt, most := range limits {
			start := time.Now()
			if err := Wait(t.Context(), attempt); err != nil {
				t.Fatal(err)
			}
			if got := time.Since(start); got < most/2 || got > most {
				t.Errorf("attempt %d waited %v, want %v to %v", attempt, got, most/2, most)
			}
		}
	})
}

func TestWaitEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := Wait(ctx, 10); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want cancellation", err)
	}
}

func TestOutageLogsSparingly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		o := NewOutage(slog.New(slog.NewTextHandler(&log, nil)), "the warehouse")
		o.Over()
		refused := errors.New("refused")
		for range 25 {
			o.Failed(refused)
			time.Sleep(time.Second)
		}
		if err := o.Err(); !errors.Is(err, refused) {
			t.Errorf("during the outage Err = %v", err)
		}
		o.Over()
		o.Over()
		if err := o.Err(); err != nil {
			t.Errorf("after the outage Err = %v", err)
		}
		for line, want := range map[string]int{"is unavailable": 1, "still unavailable": 2, "available again": 1} {
			if got := strings.Count(log.String(), line); got != want {
				t.Errorf("%q logged %d times, want %d:\n%s", line, got, want, &log)
			}
		}
	})
}
