// Package backoff helps to wait out an outage: it paces the retries and keeps
// the log short.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

const (
	firstDelay   = 50 * time.Millisecond
	longestDelay = 2 * time.Second
)

// Wait sleeps before a retry; attempt counts from 0. The pause is at most 50 ms
// at first and doubles up to 2 s. It returns ctx.Err() if ctx ends first.
func Wait(ctx context.Context, attempt int) error {
	timer := time.NewTimer(Delay(attempt))
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err()
}

// Delay returns the pause of Wait, for callers that keep their own timers. It is
// shortened by up to half at random, so that instances do not retry in step.
func Delay(attempt int) time.Duration {
	d := firstDelay
	for ; attempt > 0 && d < longestDelay; attempt-- {
		d *= 2
	}
	d = min(d, longestDelay)
	return d - rand.N(d/2)
}
