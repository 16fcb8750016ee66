package main

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/internal/api/status"
)

// A point is pinned settings, with the rate that the model gave for them just before they were applied,
// and the rate that they then gave. Both are means over the passes.
type point struct {
	status.Settings
	predicted, measured float64
}

func medianError(grid []point) float64 {
	var errs []float64
	for _, p := range grid {
		errs = append(errs, math.Abs(p.predicted/p.measured-1))
	}
	return rig.Median(errs)
}

// A pool is the bytes that H_R and H_S share.
type pool int64

func (d *driver) pool() pool {
	now := d.status()
	bytes := now.Memory.Limit
	for _, c := range now.Memory.Components {
		if !strings.HasSuffix(c.Name, " product") {
			bytes -= c.Budget
		}
	}
	return pool(bytes)
}

// at returns the point that gives H_R some eighths of the pool, and H_S the rest.
func (p pool) at(eighths int64, probe string, rows int) point {
	return point{Settings: status.Settings{
		HotBytes:     int64(p) * eighths / 8,
		WaitingBytes: int64(p) * (8 - eighths) / 8,
		Probe:        probe,
		ProbeRows:    rows,
	}}
}

// measure predicts and measures points whose H_R shrinks from each to the next, so that it stays warm.
func (d *driver) measure(points []point, passes int) []point {
	for range passes {
		d.pin(allAuto)
		d.pin(fmt.Sprintf(`{"hot_bytes": %d}`, points[0].HotBytes))
		d.warm(4*time.Second, 10*time.Second)
		for i := range points {
			d.try(&points[i], 1/float64(passes))
		}
	}
	return points
}

// keys measures the points that probe for keys. The second pass evens out some of a shared machine's changes of speed.
func (d *driver) keys(p pool) []point {
	var points []point
	for _, eighths := range []int64{7, 4, 1, 0} {
		for _, keys := range []int{500, 4000, 32000} {
			points = append(points, p.at(eighths, "keys", keys))
		}
	}
	return d.measure(points, 2)
}

func (d *driver) ranges(p pool) []point {
	return d.measure([]point{p.at(7, "range", 2000), p.at(0, "range", 2000)}, 1)
}

// try adds one prediction and one measurement to a point's means.
func (d *driver) try(p *point, weight float64) {
	predicted := d.predict(p.Settings)
	d.pin(pins(p.Settings))
	measured := d.rate()
	p.predicted += weight * predicted
	p.measured += weight * measured
	if *verbose {
		fmt.Printf("%-36s predicted %4.0f k, measured %4.0f k\n", describe(p.Settings), predicted/1000, measured/1000)
	}
}
