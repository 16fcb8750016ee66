package demo

import (
	"context"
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

// Feed produces that many further sales as fast as it can, and returns when the broker has
// acknowledged them all. It does not need the pipeline to be running.
//
// With 0 it goes on until the context ends, in bursts that average 20,000 sales a second. It then
// also prunes the warehouse, and rests while the pipeline is far behind, so the disk does not fill.
//
// When the context ends, Feed finishes its batch and returns the context's error. Fed and Verify
// then cover exactly what is in the topic.
func (d *Demo) Feed(ctx context.Context, records int64) error {
	if records < 0 {
		return fmt.Errorf("cannot feed %d records", records)
	}
	d.turn.Lock()
	defer d.turn.Unlock()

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
		return d.produce(running, records)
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

// produceBatch ignores cancellation: of half a batch, nobody would know which sales were fed.
func (d *Demo) produceBatch(ctx context.Context, count int64) error {
	records, batch := make([]kgo.Record, count), make([]*kgo.Record, count)
	buf := make([]byte, 0, count*recordBytes)
	for i := range records {
		s, r := d.sales.next(), &records[i]
		r.Partition = int32(s.id % partitions)
		r.Key = s.appendKey(buf)
		r.Value = s.appendValue(r.Key[len(r.Key):])
		buf = r.Value[len(r.Value):]
		batch[i] = r
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	if err := d.kafka.ProduceSync(ctx, batch...).FirstErr(); err != nil {
		return fmt.Errorf("produce sales: %w", err)
	}
	d.fed.Add(count)
	return nil
}
