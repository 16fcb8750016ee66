//go:build linux

package main

import (
	"context"
	"fmt"
	"time"
)

const (
	pollEvery    = 100 * time.Millisecond
	awaitTimeout = 2 * time.Minute  // for what must happen
	fireTimeout  = 20 * time.Second // for a fault to fire, before it is tried again
)

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// within reports whether a condition comes true in time.
func within(ctx context.Context, limit time.Duration, condition func() bool) bool {
	for deadline := time.Now().Add(limit); ctx.Err() == nil && time.Now().Before(deadline); sleep(ctx, pollEvery) {
		if condition() {
			return true
		}
	}
	return false
}

// await waits for a condition that must come true.
func await(ctx context.Context, what string, condition func() bool) error {
	switch {
	case within(ctx, awaitTimeout, condition):
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return fmt.Errorf("waited %v in vain for %s", awaitTimeout, what)
}

// retry calls f until it succeeds.
func retry(ctx context.Context, what string, f func() error) error {
	var last error
	err := await(ctx, what, func() bool {
		last = f()
		return last == nil
	})
	if err != nil && last != nil {
		return fmt.Errorf("%w: %w", err, last)
	}
	return err
}
