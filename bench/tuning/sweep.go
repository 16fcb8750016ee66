package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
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

// A point is pinned settings, with the rate that the model gave for them before they were ever applied.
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

const topicRecords = 8_000_000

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
			// A far master is tried with each exponent, table and memory, but not with each combination.
			scenarios = slices.DeleteFunc(scenarios, func(s scenario) bool {
				return s.far && (sorted != (exponent == 0.5 || exponent == 1.5) || (s.percent == 5) != (exponent >= 1)) || !wanted.MatchString(s.String())
			})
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
	if err := errors.Join(err, r.Topic(ctx, topic, topicRecords, shape.Sales())); err != nil {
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

// A driver steers one process. After its first error it does nothing.
type driver struct {
	ctx     context.Context
	rig     *rig.Rig
	process *rig.Process
	err     error
}

const free = `{"hot_bytes": "auto", "waiting_bytes": "auto", "probe": "auto", "probe_rows": "auto"}`

func pins(s status.Settings) string {
	return fmt.Sprintf(`{"hot_bytes": %d, "waiting_bytes": %d, "probe": %q, "probe_rows": %d}`, s.HotBytes, s.WaitingBytes, s.Probe, s.ProbeRows)
}

func (d *driver) call(method, path, body string, into any) {
	if d.err == nil {
		d.err = d.process.Call(method, path, body, into)
	}
}

// measure applies settings, if any, and lets them settle first. It starts the topic again when little of it is left.
func (d *driver) measure(settings string, settle, length time.Duration) (rate float64) {
	var s status.Status
	if d.call(http.MethodGet, "/status", "", &s); d.err == nil && s.Records > 0 && float64(s.Lag) < 1.3e6*(settle+length).Seconds() {
		d.err = d.rig.Exec(d.ctx, "truncate fact; update enrichd.checkpoints set next_offset = 0")
		settle += 300 * time.Millisecond
	}
	if settings != "" {
		d.call(http.MethodPatch, "/lookups/product/tuning", settings, new(status.Tuning))
	}
	if d.err == nil {
		time.Sleep(settle)
		rate, d.err = d.process.Rate(length)
	}
	return rate
}

func (d *driver) sweep(s scenario) result {
	res := result{scenario: s}
	for range 3 {
		d.measure("", 0, 2*time.Second)
	}
	var now status.Status
	d.call(http.MethodGet, "/status", "", &now)
	shared := now.Memory.Limit
	for _, c := range now.Memory.Components {
		if !strings.HasSuffix(c.Name, " product") {
			shared -= c.Budget
		}
	}
	for _, eighths := range []int64{7, 4, 1, 0} { // H_R shrinks from point to point, so it stays warm
		for _, probe := range []status.Settings{{Probe: "keys", ProbeRows: 500}, {Probe: "keys", ProbeRows: 4000}, {Probe: "keys", ProbeRows: 32000}, {Probe: "range", ProbeRows: 2000}} {
			probe.HotBytes, probe.WaitingBytes = shared*eighths/8, shared*(8-eighths)/8
			if probe.Probe == "range" && eighths%7 != 0 {
				continue
			}
			var prediction status.Prediction
			d.call(http.MethodPost, "/lookups/product/predict", pins(probe), &prediction)
			res.grid = append(res.grid, point{Settings: probe, predicted: prediction.PredictedRate})
		}
	}
	d.measure(pins(res.grid[0].Settings), 0, time.Second)
	for i := range res.grid {
		p := &res.grid[i]
		if p.measured = d.measure(pins(p.Settings), 400*time.Millisecond, 800*time.Millisecond); p.measured > res.best.measured {
			res.best = *p
		}
		if *verbose {
			fmt.Printf("%-36s predicted %4.0f k, measured %4.0f k\n", describe(p.Settings), p.predicted/1000, p.measured/1000)
		}
	}
	// The best of many noisy measurements is too high, so it is measured again.
	res.best.measured = 0
	for range 3 {
		res.auto += d.measure(free, 700*time.Millisecond, 1200*time.Millisecond) / 3
		var tuning status.Tuning
		d.call(http.MethodGet, "/lookups/product/tuning", "", &tuning)
		res.autoChoice = tuning.Settings
		res.best.measured += d.measure(pins(res.best.Settings), 700*time.Millisecond, 1200*time.Millisecond) / 3
	}
	return res
}
