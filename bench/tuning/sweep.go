package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/bench/internal/workload"
	"github.com/enrichd/enrichd/internal/bytesize"
	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/status"
)

type scenario struct {
	workload.Shape
	percent int64 // memory, of the table's size
	far     bool  // the master is 5 ms away, there and back
}

func (s scenario) String() string {
	name := fmt.Sprintf("Zipf %g, %s, %d%%", s.Exponent, map[bool]string{true: "sorted", false: "scattered"}[s.Sorted], s.percent)
	if s.far {
		name += ", 5 ms"
	}
	return name
}

// A point is pinned settings, with the rate that the model gave for them just before they were applied.
type point struct {
	status.Settings
	predicted, measured float64
}

type result struct {
	scenario
	grid       []point
	best       point // its rate measured again, in turns with auto
	auto       float64
	autoChoice status.Settings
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
	fmt.Println("| Scenario | Auto, records/s | Its choice | Best pinned | Auto / best | Median error |\n|---|--:|---|---|--:|--:|")
	var results []result
	for _, sorted := range []bool{false, true} {
		for _, exponent := range []float64{0, 0.5, 1, 1.5} {
			shape := workload.Shape{Rows: *rows, Exponent: exponent, Sorted: sorted}
			scenarios := []scenario{{shape, 5, false}, {shape, 25, false}, {shape, 5, true}, {shape, 25, true}}
			scenarios = slices.DeleteFunc(scenarios, func(s scenario) bool { return !wanted.MatchString(s.String()) })
			some, err := sweepShape(ctx, r, shape, scenarios)
			if results = append(results, some...); err != nil {
				return err
			}
		}
	}
	if *plot != "" {
		return writePlot(*plot, results)
	}
	return nil
}

func sweepShape(ctx context.Context, r *rig.Rig, shape workload.Shape, scenarios []scenario) (results []result, err error) {
	if len(scenarios) == 0 {
		return nil, nil
	}
	tableBytes, err := shape.Create(ctx, r.Conn)
	topic := fmt.Sprintf("sales-%g-%v", shape.Exponent, shape.Sorted)
	if err := errors.Join(err, r.Topic(ctx, topic, topicRecords(shape), shape.Sales())); err != nil {
		return nil, err
	}
	for i, s := range scenarios {
		res, err := s.run(ctx, r, fmt.Sprint(topic, "-", i), topic, tableBytes*s.percent/100)
		if err != nil {
			return nil, fmt.Errorf("%v: %w", s, err)
		}
		var errs []float64
		for _, p := range res.grid {
			errs = append(errs, math.Abs(p.predicted/p.measured-1))
		}
		slices.Sort(errs)
		fmt.Printf("| %v | %.0f k | %s | %s | %.2f | %.0f%% |\n", s, res.auto/1000, describe(res.autoChoice), describe(res.best.Settings),
			res.auto/res.best.measured, 50*(errs[len(errs)/2]+errs[(len(errs)-1)/2]))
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
	res = d.sweep(s)
	return res, errors.Join(d.err, process.Stop(), r.Exec(ctx, "truncate fact"))
}

// sweep measures the grid, and then its best point in turns with auto.
func (d *driver) sweep(s scenario) result {
	res := result{scenario: s}
	now := d.status()
	shared := now.Memory.Limit
	for _, c := range now.Memory.Components {
		if !strings.HasSuffix(c.Name, " product") {
			shared -= c.Budget
		}
	}
	try := func(eighths int64, probe string, rows int) {
		p := point{Settings: status.Settings{HotBytes: shared * eighths / 8, WaitingBytes: shared * (8 - eighths) / 8, Probe: probe, ProbeRows: rows}}
		p.predicted = d.predict(p.Settings)
		d.pin(pins(p.Settings))
		if p.measured = d.rate(); p.measured > res.best.measured {
			res.best = p
		}
		if res.grid = append(res.grid, p); *verbose {
			fmt.Printf("%-36s predicted %4.0f k, measured %4.0f k\n", describe(p.Settings), p.predicted/1000, p.measured/1000)
		}
	}
	fill := func(least time.Duration) {
		d.pin(free)
		d.pin(fmt.Sprintf(`{"hot_bytes": %d}`, shared*7/8))
		d.warm(least, 10*time.Second)
	}
	fill(5 * time.Second)
	for _, eighths := range []int64{7, 4, 1, 0} { // H_R shrinks from point to point, so it stays warm
		for _, keys := range []int{500, 4000, 32000} {
			try(eighths, "keys", keys)
		}
	}
	// On a scattered table ranges read all of it for each turn of H_S, which takes longer than the whole grid. See bench/lookup.
	if s.Sorted {
		try(0, "range", 2000)
	}
	if fill(3 * time.Second); s.Sorted {
		try(7, "range", 2000)
	}
	d.duel(&res)
	return res
}

// duel measures the best point again, since the best of many noisy measurements is too high. It goes on in turns
// with auto until their ratio is known to about 4%, whatever that ratio is.
func (d *driver) duel(res *result) {
	const fewest, most, wanted = 3, 6, 0.04
	const refill = 5 * time.Second // or the one with the larger H_R would be measured cold
	var auto, best, sum, squares float64
	n := 0.0
	for ; n < fewest || n < most && (squares-sum*sum/n)/(n-1)/n > wanted*wanted; n++ {
		d.pin(free)
		d.warm(0, refill)
		a := d.rate()
		if now := d.status(); d.err == nil {
			res.autoChoice = now.Lookups[0].Tuning.Settings
		}
		d.pin(pins(res.best.Settings))
		d.warm(0, refill)
		b := d.rate()
		auto, best, sum, squares = auto+a, best+b, sum+math.Log(a/b), squares+math.Pow(math.Log(a/b), 2)
		if *verbose {
			fmt.Printf("%-36s auto %4.0f k, best %4.0f k\n", describe(res.autoChoice), a/1000, b/1000)
		}
	}
	res.auto, res.best.measured = auto/n, best/n
}
