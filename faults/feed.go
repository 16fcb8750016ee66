//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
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
	rng     *rand.Rand
	tick    int
	sent    int64
	failure atomic.Pointer[error] // the first; it is set by the client's goroutine
}

// send produces the records of some ticks.
func (f *feed) send(ctx context.Context, ticks int) {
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
	f.produce(ctx, records)
}

// produce does not wait for the brokers, or a partition without a leader would stop the load on the others.
func (f *feed) produce(ctx context.Context, records []*kgo.Record) {
	f.sent += int64(len(records))
	for _, record := range records {
		f.client.Produce(ctx, record, f.acknowledge)
	}
}

func (f *feed) acknowledge(record *kgo.Record, err error) {
	if err != nil {
		f.failure.CompareAndSwap(nil, &err)
		return
	}
	f.progress.noteEnd(partition{record.Topic, record.Partition}, record.Offset+1)
}

// flush waits until all replicas that are in sync have what was sent.
func (f *feed) flush(ctx context.Context) error {
	if err := f.client.Flush(ctx); err != nil {
		return err
	}
	return f.err()
}

func (f *feed) err() error {
	if err := f.failure.Load(); err != nil {
		return fmt.Errorf("producing: %w", *err)
	}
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
			return errors.Join(f.finish(ctx), f.flush(ctx))
		case <-ticker.C:
		}
		f.send(ctx, ticksPerSecond/sendsPerSecond)
		if err := f.err(); err != nil {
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
	f.produce(ctx, records)
	return nil
}
