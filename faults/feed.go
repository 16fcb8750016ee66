//go:build linux

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// At each tick every stream gets one record.
const (
	partitions     = 4
	ticksPerSecond = 400
	sendsPerSecond = 20
	firstTicks     = 5000 // are sent before the instances start, so that a join has to spill from the beginning
)

// A feed produces a round's input. One goroutine at a time uses it.
type feed struct {
	*round
	rng          *rand.Rand
	tick         int
	acknowledged int64
}

// send produces the records of some ticks, and waits until all replicas that are in sync have them.
func (f *feed) send(ctx context.Context, ticks int) error {
	var records []*kgo.Record
	for end := f.tick + ticks; f.tick < end; f.tick++ {
		for stream, topic := range f.topics {
			partition, value := f.record(f.rng, stream, f.tick)
			if f.rng.IntN(200) == 0 { // a malformed record
				value = value[:len(value)/2]
			}
			records = append(records, &kgo.Record{Topic: topic, Partition: int32(partition), Value: []byte(value)})
		}
	}
	return f.produce(ctx, records)
}

func (f *feed) produce(ctx context.Context, records []*kgo.Record) error {
	if err := f.client.ProduceSync(ctx, records...).FirstErr(); err != nil {
		return fmt.Errorf("producing: %w", err)
	}
	f.acknowledged += int64(len(records))
	return nil
}

func (f *feed) addProducts(ctx context.Context, tick int) error {
	if f.products == nil {
		return nil
	}
	_, err := f.db.Exec(ctx, "select add_products($1)", f.products(tick))
	return err
}

// run keeps the load up until stop is closed, and then sends what lets every record come to its end.
func (f *feed) run(ctx context.Context, stop <-chan struct{}) error {
	ticker := time.NewTicker(time.Second / sendsPerSecond)
	defer ticker.Stop()
	for {
		select {
		case <-stop:
			return f.finish(ctx)
		case <-ticker.C:
		}
		if err := f.send(ctx, ticksPerSecond/sendsPerSecond); err != nil {
			return err
		}
		if f.waits && f.tick%ticksPerSecond == 0 {
			_ = f.addProducts(ctx, f.tick) // if PostgreSQL is down, the next call makes up for it
		}
	}
}

// finish adds the products that records are still waiting for, or closes the windows of a stream join.
func (f *feed) finish(ctx context.Context) error {
	if !f.joins() {
		return retry(ctx, "the last products", func() error { return f.addProducts(ctx, f.tick+10*ticksPerSecond) })
	}
	var records []*kgo.Record
	for _, topic := range f.topics {
		for partition := range int32(partitions) {
			records = append(records, &kgo.Record{Topic: topic, Partition: partition, Value: []byte(closingEvent(f.tick))})
		}
	}
	return f.produce(ctx, records)
}
