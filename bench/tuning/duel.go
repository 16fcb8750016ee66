package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

// target is the share of the best point's rate that auto is to reach.
const target = 0.9

func fastest(points []point) point {
	return slices.MaxFunc(points, func(a, b point) int { return cmp.Compare(a.measured, b.measured) })
}

// duel measures the grid's best point again, since the best of many noisy measurements is too high. It does so in turns
// with auto, each going first in every other pair, until it is clear on which side of the target their ratio lies.
func (d *driver) duel(res *result) {
	res.best = fastest(res.grid)
	const auto, best = 0, 1
	var sums [2]float64
	var ratios []float64
	inForce := -1
	for d.needsAnotherPair(ratios) {
		var rates [2]float64
		for _, side := range [2]int{len(ratios) % 2, 1 - len(ratios)%2} {
			if side != inForce {
				d.pin([2]string{auto: allAuto, best: pins(res.best.Settings)}[side])
				d.warm(0, 10*time.Second) // or the one with the larger H_R would be measured cold
			}
			inForce = side
			rates[side] = d.rate()
			sums[side] += rates[side]
			now := d.status()
			if side == auto && d.err == nil {
				res.autoChoice = now.Lookups[0].Tuning.Settings
			}
		}
		ratios = append(ratios, rates[auto]/rates[best])
		if *verbose {
			fmt.Printf("%-36s auto %4.0f k, best %4.0f k\n", describe(res.autoChoice), rates[auto]/1000, rates[best]/1000)
		}
	}
	res.pairs = len(ratios)
	res.auto = sums[auto] / float64(res.pairs)
	res.best.measured = sums[best] / float64(res.pairs)
}

func (d *driver) needsAnotherPair(ratios []float64) bool {
	const minPairs, maxPairs = 4, 14
	if len(ratios) < minPairs {
		return true
	}
	return len(ratios) < maxPairs && !decided(ratios) && d.err == nil
}

// decided reports whether the ratios' geometric mean is two standard errors above the target, or as far below.
func decided(ratios []float64) bool {
	const minDeviation = 0.05 // a few ratios can agree by chance
	var sum, squares float64
	for _, r := range ratios {
		x := math.Log(r / target)
		sum += x
		squares += x * x
	}
	n := float64(len(ratios))
	variance := max((squares-sum*sum/n)/(n-1), minDeviation*minDeviation)
	return math.Abs(sum/n) > 2*math.Sqrt(variance/n)
}
