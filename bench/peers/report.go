package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

// sorted returns one figure of all runs. The entry must have a result.
func (e *entry) sorted(figure func(result) float64) []float64 {
	values := make([]float64, len(e.results))
	for i, r := range e.results {
		values[i] = figure(r)
	}
	slices.Sort(values)
	return values
}

func (e *entry) median(figure func(result) float64) float64 { return rig.Median(e.sorted(figure)) }

func rate(r result) float64     { return r.rate }
func resident(r result) float64 { return r.resident }

const figuresHeader = "| Workload | System | Given, MiB | Records/s | Least to most | Own CPU, s/M " +
	"| Machine's CPU, s/M | Resident, MiB | Queries to master | Records | First row, s |\n" +
	"|---|---|---|--:|--:|--:|--:|--:|--:|--:|--:|"

const figuresLegend = "Medians of %d runs. Rates and CPU seconds for a million input records leave the warm-up out. " +
	"Own CPU is the system's process alone;\nthe machine's includes PostgreSQL and the broker. " +
	"Queries and records are those of a whole run. † Stopped at the time limit, and checked as far as it came."

func printTables(out io.Writer, contests []*contest) {
	fmt.Fprint(out, "\n", figuresHeader, "\n")
	for _, c := range contests {
		for _, e := range c.entries {
			printRow(out, c, e)
		}
	}
	fmt.Fprintf(out, "\n"+figuresLegend+"\n", *runs)
	fmt.Fprint(out, "\n| Workload | enrichd's | Beside | Ratio | Target | |\n|---|---|---|--:|--:|---|\n")
	for _, c := range contests {
		printPeerRatios(out, c)
	}
	printScalingRatios(out, named(contests, "zipf"), named(contests, "large"))
}

// printPeerRatios holds enrichd against each peer that has a result.
func printPeerRatios(out io.Writer, c *contest) {
	own := c.own()
	if own == nil {
		return
	}
	for _, e := range c.entries {
		if e == own || len(e.results) == 0 {
			continue
		}
		printRatio(out, c, "rate", e.title, own.median(rate)/e.median(rate), minRatio(c, e), 0)
		if e.name == "flink-full" {
			printRatio(out, c, "resident memory", e.title, own.median(resident)/e.median(resident), 0, 0.25)
		}
	}
}

// printScalingRatios holds enrichd on a large master table against itself on a small one.
func printScalingRatios(out io.Writer, small, large *contest) {
	onSmall := small.own()
	onLarge := large.own()
	if onSmall == nil || onLarge == nil {
		return
	}
	beside := "enrichd, " + small.title
	printRatio(out, large, "rate", beside, onLarge.median(rate)/onSmall.median(rate), 0, 0)
	printRatio(out, large, "resident memory", beside, onLarge.median(resident)/onSmall.median(resident), 0, 1.1)
}

func printRow(out io.Writer, c *contest, e *entry) {
	title := e.title
	if e.failures > 0 {
		title += fmt.Sprintf(" **(%d FAILED)**", e.failures)
	}
	fmt.Fprintf(out, "| %s | %s | %s |", c.title, title, e.memory)
	if len(e.results) == 0 {
		fmt.Fprintln(out, " | | | | | | | |")
		return
	}
	rates := e.sorted(rate)
	stopped := ""
	if slices.ContainsFunc(e.results, func(r result) bool { return r.stopped }) {
		stopped = " †"
	}
	fmt.Fprintf(out, " %.0f k | %.0f–%.0f k | %.1f | %.1f | %.0f | %.0f | %.1f M%s | %.1f |\n",
		e.median(rate)/1000,
		rates[0]/1000, rates[len(rates)-1]/1000,
		e.median(func(r result) float64 { return r.ownCPU }),
		e.median(func(r result) float64 { return r.machineCPU }),
		e.median(resident),
		e.median(func(r result) float64 { return r.queries }),
		e.median(func(r result) float64 { return r.records })/1e6, stopped,
		e.median(func(r result) float64 { return r.firstRow }))
}

// minRatio returns the target for enrichd's rate beside that of a peer, or 0 if there is none.
func minRatio(c *contest, peer *entry) float64 {
	if peer.name == "flink-partial" && c.name == "zipf" {
		return 10
	}
	return map[string]float64{"flink-full": 1, "flink": 2, "streams": 5}[peer.name]
}

// printRatio prints a row with a target of at least or at most some ratio. A bound of 0 is none.
func printRatio(out io.Writer, c *contest, figure, beside string, ratio, atLeast, atMost float64) {
	var target, verdict string
	verdicts := map[bool]string{true: "met", false: "missed"}
	switch {
	case atLeast > 0:
		target = fmt.Sprint("≥ ", atLeast)
		verdict = verdicts[ratio >= atLeast]
	case atMost > 0:
		target = fmt.Sprint("≤ ", atMost)
		verdict = verdicts[ratio <= atMost]
	}
	fmt.Fprintf(out, "| %s | %s | %s | %.2f | %s | %s |\n", c.title, figure, beside, ratio, target, verdict)
}

// named returns an empty contest if that one was not run.
func named(contests []*contest, name string) *contest {
	if i := slices.IndexFunc(contests, func(c *contest) bool { return c.name == name }); i >= 0 {
		return contests[i]
	}
	return &contest{}
}

// own returns the entry of enrichd if it has a result, and otherwise nil.
func (c *contest) own() *entry {
	for _, e := range c.entries {
		if e.name == "enrichd" && len(e.results) > 0 {
			return e
		}
	}
	return nil
}
