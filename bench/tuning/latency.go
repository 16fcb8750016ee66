package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/bench/internal/workload"
	"github.com/enrichd/enrichd/internal/util/zipf"
)

// latency compares the time at which each record was due to be sent with PostgreSQL's own time of its commit.
func latency(ctx context.Context, r *rig.Rig) (err error) {
	shape := workload.Shape{Rows: *rows, Exponent: 1}
	tableBytes, err := shape.Create(ctx, r.Conn)
	if err := errors.Join(err, r.Topic(ctx, "sales", *backlog, shape.Sales())); err != nil {
		return err
	}
	process, err := r.Start(shape.SalesPipeline("latency", "sales", tableBytes/4, r.Postgres.URL()))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, process.Stop()) }()
	time.Sleep(2 * time.Second)
	top, err := process.Rate(2 * time.Second)
	if err != nil {
		return fmt.Errorf("measuring the top rate, for which -backlog must last: %w", err)
	}
	fmt.Printf("Top rate: %.0f k records/s\n", top/1000)

	f := &pacedFeed{rig: r, process: process, keys: shape.Keys(2), sent: *backlog}
	for _, rate := range []float64{0.7 * top, 1000} {
		if err := f.measure(ctx, rate); err != nil {
			return err
		}
	}
	return measureIdling(process)
}

// A pacedFeed sends sales at a steady rate. The sold_at of each is the time at which it is due, not that at which it
// is sent, so a producer that falls behind cannot hide a delay.
type pacedFeed struct {
	rig     *rig.Rig
	process *rig.Process
	keys    *zipf.Generator
	sent    int64 // records in the topic
}

// measure prints the latencies at a rate.
func (f *pacedFeed) measure(ctx context.Context, rate float64) error {
	if err := errors.Join(await(f.process, f.sent), f.rig.Exec(ctx, "truncate fact")); err != nil {
		return err
	}
	feed := func() error { return errors.Join(f.send(ctx, rate), await(f.process, f.sent)) }
	label := fmt.Sprintf("At %.0f records/s", rate)
	if !*fsync {
		if err := feed(); err != nil {
			return err
		}
		return f.printLatencies(ctx, label, untilCommit)
	}

	if err := f.rig.Sync(ctx); err != nil {
		return err
	}
	seen, err := recordSnapshots(ctx, f.rig.Conn, feed)
	if err != nil {
		return err
	}
	return errors.Join(
		f.printLatencies(ctx, label+", until the commit's timestamp", untilCommit),
		f.printLatencies(ctx, label+", until flushed and visible", untilVisible, seen.times, seen.texts),
	)
}

// send keeps a rate up for ten seconds.
func (f *pacedFeed) send(ctx context.Context, rate float64) error {
	first := f.sent
	start := time.Now()
	sale := func(dst []byte, i int64) []byte {
		due := start.Add(time.Duration(float64(i-first) / rate * float64(time.Second)))
		return workload.AppendSale(dst, i, f.keys.Next(), due)
	}
	pause := time.Duration(min(max(rate/100_000, 1), 5)) * time.Millisecond
	for time.Since(start) < 10*time.Second {
		due := first + int64(time.Since(start).Seconds()*rate)
		if err := f.rig.Produce(ctx, "sales", f.sent, due, sale); err != nil {
			return err
		}
		f.sent = due
		time.Sleep(pause)
	}
	return nil
}

// untilCommit selects the latency of each row of fact.
const untilCommit = "select pg_xact_commit_timestamp(xmin) - sold_at as latency from fact"

// printLatencies sums up the intervals that a query selects as latency.
func (f *pacedFeed) printLatencies(ctx context.Context, label, query string, args ...any) error {
	var ms []float64
	err := f.rig.Conn.QueryRow(ctx, `
		select percentile_disc('{0.5, 0.99, 1}'::float8[]) within group (order by date_part('epoch', latency) * 1000)
		from (`+query+`) latencies`, args...).Scan(&ms)
	if err != nil {
		return err
	}
	fmt.Printf("%s: median %.1f ms, 99th percentile %.1f ms, longest %.1f ms\n", label, ms[0], ms[1], ms[2])
	return nil
}

func measureIdling(process *rig.Process) error {
	const idle = 20 * time.Second
	time.Sleep(3 * time.Second)
	before, errBefore := process.Metric("process_cpu_seconds_total")
	time.Sleep(idle)
	after, errAfter := process.Metric("process_cpu_seconds_total")
	fmt.Printf("Idle: %.2f%% of a core\n", 100*(after-before)/idle.Seconds())
	return errors.Join(errBefore, errAfter)
}

// await waits until the process has committed so many records.
func await(process *rig.Process, records int64) error {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if s, err := process.Status(); err != nil || s.Records >= records {
			return err
		}
	}
	return errors.New("the pipeline has not caught up")
}
