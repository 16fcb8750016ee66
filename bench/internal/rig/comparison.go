package rig

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
)

// A Comparison holds the binary under test (A) against another (B), on the same servers and topics.
//
// A machine's speed drifts, so the binaries run in pairs, and only the ratios within pairs are summed up.
// Each goes first in every other pair, so that neither gains from what the other has left in the caches.
type Comparison struct {
	against Binary
	rounds  int
}

// A CheckedRun has a binary do a workload from its start, and fails unless the output is right.
type CheckedRun func(Binary) (Usage, error)

// AddFlags defines -against and -rounds on the command line.
func (c *Comparison) AddFlags() {
	c.rounds = 6
	flag.Var(&c.against, "against", "compare with the enrichd at this `path`, in turns")
	flag.Func("rounds", "the `number` of pairs that -against runs (default 6)", func(text string) (err error) {
		c.rounds, err = strconv.Atoi(text)
		if err != nil || c.rounds < 1 {
			return errors.New("it must be a whole number, at least 1")
		}
		return nil
	})
}

// Wanted reports whether there is a binary to compare with.
func (c *Comparison) Wanted() bool { return c.against != "" }

// Run compares the binaries on a workload of so many records, and prints the result. It returns the usage of
// B's warm-up, so that a setting which the caller derives from it does not depend on the change under test.
func (c *Comparison) Run(ctx context.Context, r *Rig, title string, records int64, run CheckedRun) (Usage, error) {
	fmt.Printf("%s: %d records\nA: %s\nB: %s\n\n", title, records, r.Binary.describe(), c.against.describe())
	usage, err := c.takeTurns(os.Stdout, r.Binary, records, func(binary Binary) (Usage, error) {
		// One binary may not accept the tables that the other has migrated.
		if err := r.Exec(ctx, "drop schema if exists enrichd cascade"); err != nil {
			return Usage{}, err
		}
		return run(binary)
	})
	if err != nil {
		return usage, fmt.Errorf("%s: %w", title, err)
	}
	return usage, nil
}

// The sides of a comparison, as indexes.
const (
	sideA = iota
	sideB
)

func (c *Comparison) takeTurns(out io.Writer, tested Binary, records int64, run CheckedRun) (Usage, error) {
	binaries := [2]Binary{sideA: tested, sideB: c.against}
	runPair := func(order [2]int) (usage [2]Usage, err error) {
		for _, side := range order {
			if usage[side], err = run(binaries[side]); err != nil {
				return usage, fmt.Errorf("%s: %w", binaries[side], err)
			}
		}
		return usage, nil
	}
	warmUp, err := runPair([2]int{sideB, sideA})
	if err != nil {
		return Usage{}, err
	}

	fmt.Fprintln(out, "| Round | Order | A, records/s | B, records/s | A / B | A, CPU s | B, CPU s | A / B |")
	fmt.Fprintln(out, "|--:|---|--:|--:|--:|--:|--:|--:|")
	var rateRatios, cpuRatios []float64
	for round := 1; round <= c.rounds; round++ {
		order := [2]int{sideA, sideB}
		if round%2 == 0 {
			order = [2]int{sideB, sideA}
		}
		usage, err := runPair(order)
		if err != nil {
			return Usage{}, err
		}
		rateA := float64(records) / usage[sideA].Elapsed.Seconds()
		rateB := float64(records) / usage[sideB].Elapsed.Seconds()
		cpuA := usage[sideA].CPU.Seconds()
		cpuB := usage[sideB].CPU.Seconds()
		rateRatios = append(rateRatios, rateA/rateB)
		cpuRatios = append(cpuRatios, cpuA/cpuB)
		fmt.Fprintf(out, "| %d | %c%c | %.0f k | %.0f k | %.3f | %.2f | %.2f | %.3f |\n",
			round, 'A'+order[0], 'A'+order[1], rateA/1000, rateB/1000, rateA/rateB, cpuA, cpuB, cpuA/cpuB)
	}
	fmt.Fprintf(out, "\nMedian A / B (least to greatest): rate %s, CPU %s\n\n", spread(rateRatios), spread(cpuRatios))
	return warmUp[sideB], nil
}

// spread prints the median of some ratios, and their range.
func spread(ratios []float64) string {
	return fmt.Sprintf("%.3f (%.3f to %.3f)", Median(ratios), slices.Min(ratios), slices.Max(ratios))
}

// Median returns the median of at least one value.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
