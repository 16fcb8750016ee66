package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/bench/internal/workload"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/util/bytesize"
	"github.com/enrichd/enrichd/internal/util/cputime"
)

type scenario struct {
	workload.Shape
	percent int64 // memory, of the table's size
	far     bool  // the master is 5 ms away, there and back
}

func (s scenario) String() string {
	order := "scattered"
	if s.Sorted {
		order = "sorted"
	}
	name := fmt.Sprintf("Zipf %g, %s, %d%%", s.Exponent, order, s.percent)
	if s.far {
		name += ", 5 ms"
	}
	return name
}

type result struct {
	scenario
	grid       []point
	best       point // its rate measured again, in turns with auto
	auto       float64
	autoChoice status.Settings
	pairs      int // of those turns
}

// topicRecords are so many that H_R has forgotten a rare key when the topic starts again.
func topicRecords(shape workload.Shape) int64 {
	if shape.Exponent >= 1 {
		return 16_000_000
	}
	return 8_000_000
}

func sweep(ctx context.Context, r *rig.Rig) error {
	wanted, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	fmt.Println("| Scenario | Auto, records/s | Its choice | Best pinned | Auto / best | Pairs | Median error | Stolen |")
	fmt.Println("|---|--:|---|---|--:|--:|--:|--:|")
	var results []result
	for _, sorted := range []bool{true, false} {
		for _, exponent := range []float64{0, 0.5, 1, 1.5} {
			shape := workload.Shape{Rows: *rows, Exponent: exponent, Sorted: sorted}
			scenarios := []scenario{{shape, 5, false}, {shape, 25, false}, {shape, 5, true}, {shape, 25, true}}
			scenarios = slices.DeleteFunc(scenarios, func(s scenario) bool { return !wanted.MatchString(s.String()) })
			some, err := sweepShape(ctx, r, shape, scenarios)
			results = append(results, some...)
			if err != nil {
				return err
			}
		}
	}
	if *plot != "" {
		return writePlot(*plot, results)
	}
	return nil
}

// sweepShape runs scenarios that share a table and a topic, and prints a row for each.
func sweepShape(ctx context.Context, r *rig.Rig, shape workload.Shape, scenarios []scenario) ([]result, error) {
	if len(scenarios) == 0 {
		return nil, nil
	}
	tableBytes, err := shape.Create(ctx, r.Conn)
	topic := fmt.Sprintf("sales-%g-%v", shape.Exponent, shape.Sorted)
	if err := errors.Join(err, r.Topic(ctx, topic, topicRecords(shape), shape.Sales())); err != nil {
		return nil, err
	}
	var results []result
	for i, s := range scenarios {
		start := time.Now()
		_, stolenBefore := cputime.Host()
		res, err := s.run(ctx, r, fmt.Sprint(topic, "-", i), topic, tableBytes*s.percent/100)
		if err != nil {
			return nil, fmt.Errorf("%v: %w", s, err)
		}
		_, stolen := cputime.Host()
		stolenShare := (stolen - stolenBefore).Seconds() / time.Since(start).Seconds() / float64(runtime.NumCPU())
		fmt.Printf("| %v | %.0f k | %s | %s | %.2f | %d | %.0f%% | %.0f%% |\n",
			s, res.auto/1000, describe(res.autoChoice), describe(res.best.Settings),
			res.auto/res.best.measured, res.pairs, 100*medianError(res.grid), 100*stolenShare)
		results = append(results, res)
	}
	return results, r.DeleteTopic(ctx, topic)
}

func describe(s status.Settings) string {
	return fmt.Sprintf("H_R %.1f MiB, %s %d", float64(s.HotBytes)/float64(bytesize.MiB), s.Probe, s.ProbeRows)
}

func (s scenario) run(ctx context.Context, r *rig.Rig, name, topic string, memory int64) (res result, err error) {
	master := r.Postgres.URL()
	if s.far {
		var proxy *sandbox.Proxy
		if proxy, master, err = sandbox.ProxyPostgres(master); err != nil {
			return res, err
		}
		defer proxy.Close()
		proxy.SetDelay(2500 * time.Microsecond)
	}
	process, err := r.Start(s.SalesPipeline(name, topic, memory, master))
	if err != nil {
		return res, err
	}
	d := &driver{ctx: ctx, rig: r, process: process}
	pool := d.pool()
	res = result{scenario: s, grid: d.keys(pool)}
	d.duel(&res)
	// On a scattered table ranges read all of it for each turn of H_S, which takes longer than the whole grid.
	// bench/lookup measures that case.
	if s.Sorted {
		ranges := d.ranges(pool)
		res.grid = append(res.grid, ranges...)
		if fastest(ranges).measured > res.best.measured {
			d.duel(&res)
		}
	}
	return res, errors.Join(d.err, process.Stop(), r.Exec(ctx, "truncate fact"))
}
