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
func (r *round) play(ctx context.Context, rng *rand.Rand, strikes []strike) (records int64, err error) {
	f := &feed{round: r, rng: rng}
	if err := errors.Join(f.send(ctx, firstTicks), f.addProducts(ctx, f.tick)); err != nil {
		return 0, err
	}
	g, ctx := errgroup.WithContext(ctx)
	watching, stopWatching := context.WithCancel(ctx)
	for i, in := range r.instances {
		g.Go(func() error { return in.supervise(ctx, r.folder) })
		g.Go(func() error { r.watch(watching, i); return nil })
	}
	g.Go(func() error {
		defer stopWatching()
		if err := r.torment(ctx, f, strikes); err != nil {
			return err
		}
		return r.drain(ctx, f.acknowledged)
	})
	err = g.Wait()
	return f.acknowledged, err
}

// torment keeps the load up for as long as there are faults to inject.
func (r *round) torment(ctx context.Context, f *feed, strikes []strike) error {
	g, ctx := errgroup.WithContext(ctx)
	over := make(chan struct{})
	g.Go(func() error { return f.run(ctx, over) })
	var injecting sync.WaitGroup
	for l := range lanes {
		injecting.Add(1)
		g.Go(func() error {
			defer injecting.Done()
			for _, s := range strikes {
				if s.lane != l {
					continue
				}
				if err := r.strike(ctx, s); err != nil {
					return fmt.Errorf("%s: %w", s.name, err)
				}
			}
			return nil
		})
	}
	injecting.Wait()
	close(over)
	return g.Wait()
}

// strike injects a fault until it is seen to fire. Another fault can get in its way.
func (r *round) strike(ctx context.Context, s strike) error {
	const tries = 10
	for try := range tries {
		sleep(ctx, s.pause+time.Duration(try)*5*pollEvery) // the same sighting must not use up all tries
		start := time.Now()
		fired, err := s.inject(r, ctx, s)
		if err != nil {
			return err
		}
		r.log.Info(s.name, "fired", fired, "took", time.Since(start).Round(time.Millisecond))
		if fired {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.fired[s.kind]++
			return nil
		}
	}
	return fmt.Errorf("it did not fire in %d tries", tries)
}

// drain waits until the pipeline claims to have nothing left to do, and stops it. Whether that is true is for the verifier.
func (r *round) drain(ctx context.Context, records int64) error {
	err := await(ctx, "the pipeline to finish its input", func() (done bool) {
		return r.db.QueryRow(ctx, `
			select (select sum(next_offset) from enrichd.checkpoints) = $1 and not exists (select from enrichd.waiting)
				and not exists (select from enrichd.joins, jsonb_array_elements(state->'tracks') t where t->'settled' <> t->'read'->'offset')`,
			records).Scan(&done) == nil && done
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
