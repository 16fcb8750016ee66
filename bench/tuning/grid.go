package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/status"
)

// A point is pinned settings, with the rate that the model gave for them just before they were applied, and the rate that
// they then gave. Both are means over the passes.
type point struct {
	status.Settings
	predicted, measured float64
}

// passes over the grid even out some of a shared machine's changes of speed, which no model can foresee.
const passes = 2

func medianError(grid []point) float64 {
	var errs []float64
	for _, p := range grid {
		errs = append(errs, math.Abs(p.predicted/p.measured-1))
	}
	slices.Sort(errs)
	return (errs[len(errs)/2] + errs[(len(errs)-1)/2]) / 2
}

// grid predicts and measures each point.
func (d *driver) grid(ranges bool) (grid []point) {
	now := d.status()
	shared := now.Memory.Limit
	for _, c := range now.Memory.Components {
		if !strings.HasSuffix(c.Name, " product") {
			shared -= c.Budget
		}
	}
	at := func(eighths int64, probe string, rows int) point {
		return point{Settings: status.Settings{HotBytes: shared * eighths / 8, WaitingBytes: shared * (8 - eighths) / 8, Probe: probe, ProbeRows: rows}}
	}
	fill := func(least time.Duration) {
		d.pin(free)
		d.pin(fmt.Sprintf(`{"hot_bytes": %d}`, shared*7/8))
		d.warm(least, 10*time.Second)
	}
	for _, eighths := range []int64{7, 4, 1, 0} { // H_R shrinks from point to point, so it stays warm
		for _, keys := range []int{500, 4000, 32000} {
			grid = append(grid, at(eighths, "keys", keys))
		}
	}
	// On a scattered table ranges read all of it for each turn of H_S, which takes longer than the whole grid. See bench/lookup.
	var ranged []point
	if ranges {
		ranged = []point{at(7, "range", 2000), at(0, "range", 2000)}
		fill(4 * time.Second)
		for i := range ranged {
			d.try(&ranged[i], 1)
		}
	}
	for range passes {
		fill(4 * time.Second)
		for i := range grid {
			d.try(&grid[i], 1.0/passes)
		}
	}
	return append(grid, ranged...)
}

// try adds one prediction and one measurement to a point's means.
func (d *driver) try(p *point, weight float64) {
	predicted := d.predict(p.Settings)
	d.pin(pins(p.Settings))
	measured := d.rate()
	p.predicted, p.measured = p.predicted+weight*predicted, p.measured+weight*measured
	if *verbose {
		fmt.Printf("%-36s predicted %4.0f k, measured %4.0f k\n", describe(p.Settings), predicted/1000, measured/1000)
	}
}
