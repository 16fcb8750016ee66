//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// play runs the instances under load and faults, until they have done all their work and stopped.
func (r *round) play(ctx context.Context, rng *rand.Rand, injections []injection) (records int64, err error) {
	f := &feed{round: r, rng: rng}
	f.send(ctx, firstTicks)
	if err := errors.Join(f.flush(ctx), f.addProducts(ctx, f.tick)); err != nil {
		return 0, err
	}
	g, ctx := errgroup.WithContext(ctx)
	watching, stopWatching := context.WithCancel(ctx)
	for i, in := range r.instances {
		g.Go(func() error { return in.supervise(ctx, r.folder) })
		g.Go(func() error {
			r.watch(watching, i)
			return nil
		})
	}
	g.Go(func() error { return r.watchProgress(watching) })
	g.Go(func() error {
		defer stopWatching()
		if err := r.injectAll(ctx, f, injections); err != nil {
			return err
		}
		return r.drain(ctx, f.sent)
	})
	err = g.Wait()
	r.log.Info("the round is over", "longest_stall", r.progress.longestStall().Round(time.Second))
	return f.sent, err
}

// injectAll injects the faults of each lane in order, and keeps the load up until the last is over.
func (r *round) injectAll(ctx context.Context, f *feed, injections []injection) error {
	g, ctx := errgroup.WithContext(ctx)
	over := make(chan struct{})
	g.Go(func() error { return f.run(ctx, over) })
	var injecting sync.WaitGroup
	for l := range lanes {
		injecting.Add(1)
		g.Go(func() error {
			defer injecting.Done()
			for _, inj := range injections {
				if inj.lane != l {
					continue
				}
				if err := r.injectUntilFired(ctx, inj); err != nil {
					return fmt.Errorf("%s: %w", inj.name, err)
				}
			}
			return nil
		})
	}
	injecting.Wait()
	close(over)
	return g.Wait()
}

// injectUntilFired repeats a fault until it is seen to fire, since another fault can get in its way.
func (r *round) injectUntilFired(ctx context.Context, inj injection) error {
	const tries = 10
	for try := range tries {
		// The pause grows, so that one outdated snapshot of the victim cannot use up all tries.
		sleep(ctx, inj.pause+time.Duration(try)*5*pollEvery)
		start := time.Now()
		fired, err := inj.inject(r, ctx, inj)
		if err != nil {
			return err
		}
		r.log.Info(inj.name, "fired", fired, "took", time.Since(start).Round(time.Millisecond))
		if fired {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.fired[inj.kind]++
			return nil
		}
	}
	return fmt.Errorf("it did not fire in %d tries", tries)
}

// selectDrained tells if $1 records are committed, none is waiting, and each stream join has settled all that it read.
const selectDrained = `
	select (select sum(next_offset) from enrichd.checkpoints) = $1
		and not exists (select from enrichd.waiting)
		and not exists (
			select from enrichd.joins, jsonb_array_elements(state->'tracks') t
			where t->'settled' <> t->'read'->'offset')`

// drain waits until the pipeline claims to have nothing left to do, and stops it. The verifier checks that claim.
func (r *round) drain(ctx context.Context, records int64) error {
	err := await(ctx, "the pipeline to finish its input", func() (done bool) {
		return r.db.QueryRow(ctx, selectDrained, records).Scan(&done) == nil && done
	})
	if err != nil {
		return err
	}
	g, ctx := errgroup.WithContext(ctx)
	for _, in := range r.instances {
		g.Go(func() error { return in.retire(ctx) })
	}
	return g.Wait()
}
