package demo

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"
)

const (
	batchRecords = 10_000
	recordBytes  = 96 // a little more than a key and a value take
)

// Feed produces that many further records as fast as it can, and returns when the broker has
// acknowledged them all. It does not need the pipeline to be running. An example with stream joins
// then closes its windows, so that every result is due, and cannot be fed again.
//
// With 0 it goes on until the context ends, in bursts that average 20,000 records a second. It then
// also prunes the warehouse, and pauses while the pipeline is far behind, so the disk does not fill.
//
// When the context ends, Feed finishes its batch and returns the context's error. Fed and Verify
// then cover exactly what is in the topic.
func (d *Demo) Feed(ctx context.Context, records int64) error {
	if records < 0 {
		return fmt.Errorf("cannot feed %d records", records)
	}
	d.turn.Lock()
	defer d.turn.Unlock()
	if d.closed {
		return errors.New("cannot feed records into windows that have closed")
	}

	group, running := errgroup.WithContext(ctx)
	running, finish := context.WithCancel(running)
	defer finish()
	keeper := &housekeeper{demo: d, prunes: records == 0}
	group.Go(func() error { return keeper.run(running) })
	group.Go(func() error {
		defer finish()
		if records == 0 {
			return d.feedInBursts(running, keeper)
		}
		if err := d.produce(running, records); err != nil || d.example.closing == nil {
			return err
		}
		d.closed = true
		return d.kafka.ProduceSync(running, d.example.closing(timeOf(d.opened, d.Fed()))...).FirstErr()
	})
	return group.Wait()
}

func (d *Demo) feedInBursts(ctx context.Context, keeper *housekeeper) error {
	random := rand.New(rand.NewPCG(seed, 2))
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		for _, count := range bursts(random) {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-ticker.C:
			}
			if d.Fed()-keeper.loaded.Load() >= d.limits.backlog {
				d.paused.Add(1)
				continue
			}
			if err := d.produce(ctx, count); err != nil {
				return err
			}
		}
	}
}

func (d *Demo) produce(ctx context.Context, count int64) error {
	for ; count > 0; count -= batchRecords {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := d.produceBatch(ctx, min(count, batchRecords)); err != nil {
			return err
		}
	}
	return nil
}

// produceBatch ignores cancellation: of half a batch, nobody would know which records were fed.
func (d *Demo) produceBatch(ctx context.Context, count int64) error {
	records := make([]kgo.Record, count)
	batch := make([]*kgo.Record, count)
	buf := make([]byte, 0, count*recordBytes)
	for i := range records {
		batch[i] = &records[i]
		buf = d.stream.fill(batch[i], buf)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	if err := d.kafka.ProduceSync(ctx, batch...).FirstErr(); err != nil {
		return fmt.Errorf("produce records: %w", err)
	}
	d.fed.Add(count)
	return nil
}
