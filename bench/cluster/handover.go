package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

// timeHandOvers stops the instance that has a join while another stands by:
// once with hardly any state, and once with much.
func timeHandOvers(ctx context.Context, r *rig.Rig) error {
	fmt.Println("| Records reread | Pause, s | Hand-over, s | Rebuild, s | Reread a second |\n|--:|--:|--:|--:|--:|")
	for i, records := range []int64{1000, *windowRecords} {
		s := &shop{
			Rig:        r,
			name:       fmt.Sprint("handover", i),
			window:     24 * time.Hour,
			noteLength: 32,
			loads:      [2]load{{3, 3}, {3, 3}},
		}
		if err := handOver(ctx, s, records); err != nil {
			return err
		}
	}
	fmt.Println("\nHand-over is from SIGTERM to the successor's claim of the checkpoints (the target is under 2 s), " +
		"and the rebuild from there to its first commit of new records.")
	return nil
}

func handOver(ctx context.Context, s *shop, records int64) (err error) {
	err = s.createTopics(ctx)
	for s.records < records && err == nil {
		err = s.produce(ctx, min(100, 1+(records-s.records)/100))
	}
	if err != nil {
		return err
	}
	pipeline, err := s.pipeline(ctx, s.name, "1GiB", "")
	if err != nil {
		return err
	}
	var all instances
	defer func() { err = errors.Join(err, all.stop()) }()
	if err := all.startTwo(s.Rig, pipeline); err != nil {
		return err
	}
	if err := s.verify(ctx, s.name); err != nil {
		return err
	}

	var work errgroup.Group
	var over atomic.Bool
	work.Go(func() error { return s.feed(ctx, func() bool { return !over.Load() }) })
	time.Sleep(2 * time.Second) // so that records are in flight
	err = timePause(ctx, s, func() {
		first := all[:1]
		all = all[1:]
		work.Go(first.stop)
	})
	over.Store(true)
	if err := errors.Join(err, work.Wait()); err != nil {
		return err
	}
	return s.verify(ctx, s.name)
}

// timePause watches the checkpoints: a claim raises their epoch, and only records after the rebuild move their offsets.
func timePause(ctx context.Context, s *shop, terminate func()) error {
	const query = "select min(epoch), sum(next_offset)::bigint from enrichd.checkpoints where pipeline = $1"
	type checkpoints struct {
		epoch, offsets int64
		at             time.Time
	}
	until := func(what string, done func(checkpoints) bool) (c checkpoints, err error) {
		err = await(what, 5*time.Millisecond, func() (bool, error) {
			err := s.Conn.QueryRow(ctx, query, s.name).Scan(&c.epoch, &c.offsets)
			c.at = time.Now()
			return done(c), err
		})
		return c, err
	}
	before, err := until("there are checkpoints", func(c checkpoints) bool { return c.offsets > 0 })
	if err != nil {
		return err
	}
	terminate()
	claim, err := until("the successor has claimed the task", func(c checkpoints) bool { return c.epoch > before.epoch })
	if err != nil {
		return err
	}
	commit, err := until("the successor has committed", func(c checkpoints) bool { return c.offsets > claim.offsets })
	if err != nil {
		return err
	}
	handOver := claim.at.Sub(before.at).Seconds()
	rebuild := commit.at.Sub(claim.at).Seconds()
	fmt.Printf("| %d | %.2f | %.2f | %.2f | %.0f k |\n",
		claim.offsets, handOver+rebuild, handOver, rebuild, float64(claim.offsets)/rebuild/1000)
	return nil
}
