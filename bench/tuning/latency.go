package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/bench/internal/workload"
)

// latency compares the time at which each record was due to be sent with PostgreSQL's own time of its commit.
func latency(ctx context.Context, r *rig.Rig) (err error) {
	const backlog = 5_000_000
	shape := workload.Shape{Rows: *rows, Exponent: 1}
	tableBytes, err := shape.Create(ctx, r.Conn)
	if err := errors.Join(err, r.Topic(ctx, "sales", backlog, shape.Sales())); err != nil {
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
		return err
	}
	fmt.Printf("Top rate: %.0f k records/s\n", top/1000)

	sent := int64(backlog)
	keys := shape.Keys(2)
	for _, rate := range []float64{0.7 * top, 1000} {
		if err := errors.Join(await(process, sent), r.Exec(ctx, "truncate fact")); err != nil {
			return err
		}
		first := sent
		start := time.Now()
		sale := func(dst []byte, i int64) []byte {
			return workload.AppendSale(dst, i, keys.Next(), start.Add(time.Duration(float64(i-first)/rate*float64(time.Second))))
		}
		for time.Since(start) < 10*time.Second {
			due := first + int64(time.Since(start).Seconds()*rate)
			if err := r.Produce(ctx, "sales", sent, due, sale); err != nil {
				return err
			}
			sent = due
			time.Sleep(time.Duration(min(max(rate/100_000, 1), 5)) * time.Millisecond)
		}
		var ms []float64
		if err := errors.Join(await(process, sent), r.Conn.QueryRow(ctx, `
			select percentile_disc('{0.5, 0.99, 1}'::float8[]) within group (order by date_part('epoch', pg_xact_commit_timestamp(xmin) - sold_at) * 1000)
			from fact`).Scan(&ms)); err != nil {
			return err
		}
		fmt.Printf("At %.0f records/s: median %.1f ms, 99th percentile %.1f ms, longest %.1f ms\n", rate, ms[0], ms[1], ms[2])
	}

	const idle = 20 * time.Second
	time.Sleep(3 * time.Second)
	before, errBefore := process.Metric("process_cpu_seconds_total")
	time.Sleep(idle)
	after, errAfter := process.Metric("process_cpu_seconds_total")
	fmt.Printf("Idle: %.2f%% of a core\n", 100*(after-before)/idle.Seconds())
	return errors.Join(errBefore, errAfter)
}

func await(process *rig.Process, records int64) error {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if s, err := process.Status(); err != nil || s.Records >= records {
			return err
		}
	}
	return errors.New("the pipeline has not caught up")
}
