package main

import (
	"fmt"
	"io"
	"slices"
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

func (e *entry) median(figure func(result) float64) float64 {
	values := e.sorted(figure)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func rate(r result) float64     { return r.rate }
func resident(r result) float64 { return r.resident }

func printTables(out io.Writer, contests []*contest) {
	fmt.Fprint(out, "\n| Workload | System | Given, MiB | Records/s | Least to most | Own CPU, s/M | Machine's CPU, s/M | Resident, MiB | Queries to master | Records | First row, s |\n",
		"|---|---|---|--:|--:|--:|--:|--:|--:|--:|--:|\n")
	for _, c := range contests {
		for _, e := range c.entries {
			printRow(out, c, e)
		}
	}
	fmt.Fprintf(out, "\nMedians of %d runs. Rates and CPU seconds for a million input records leave the warm-up out. Own CPU is the system's process alone;\n"+
		"the machine's includes PostgreSQL and the broker. Queries and records are those of a whole run. † Stopped at the time limit, and checked as far as it came.\n", *runs)
	fmt.Fprint(out, "\n| Workload | enrichd's | Beside | Ratio | Target | |\n|---|---|---|--:|--:|---|\n")
	for _, c := range contests {
		for _, e := range c.entries {
			if own := c.own(); own != nil && own != e && len(e.results) > 0 {
				printRatio(out, c, "rate", e.title, own.median(rate)/e.median(rate), leastRatio(c, e), 0)
				if e.name == "flink-full" {
					printRatio(out, c, "resident memory", e.title, own.median(resident)/e.median(resident), 0, 0.25)
				}
			}
		}
	}
	if small, large := named(contests, "zipf"), named(contests, "large"); small.own() != nil && large.own() != nil {
		a := large.own()
		b := small.own()
		printRatio(out, large, "rate", "enrichd, "+small.title, a.median(rate)/b.median(rate), 0, 0)
		printRatio(out, large, "resident memory", "enrichd, "+small.title, a.median(resident)/b.median(resident), 0, 1.1)
	}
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
	fmt.Fprintf(out, " %.0f k | %.0f–%.0f k | %.1f | %.1f | %.0f | %.0f | %.1f M%s | %.1f |\n", e.median(rate)/1000, rates[0]/1000, rates[len(rates)-1]/1000,
		e.median(func(r result) float64 { return r.ownCPU }), e.median(func(r result) float64 { return r.machineCPU }), e.median(resident),
		e.median(func(r result) float64 { return r.queries }), e.median(func(r result) float64 { return r.records })/1e6, stopped,
		e.median(func(r result) float64 { return r.firstRow }))
}

// leastRatio returns the target for enrichd's rate beside that of a peer, or 0 if there is none.
func leastRatio(c *contest, peer *entry) float64 {
	if peer.name == "flink-partial" && c.name == "zipf" {
		return 10
	}
	return map[string]float64{"flink-full": 1, "flink": 2, "streams": 5}[peer.name]
}

func printRatio(out io.Writer, c *contest, figure, beside string, ratio, least, most float64) {
	var target, verdict string
	switch verdicts := map[bool]string{true: "met", false: "missed"}; {
	case least > 0:
		target = fmt.Sprint("≥ ", least)
		verdict = verdicts[ratio >= least]
	case most > 0:
		target = fmt.Sprint("≤ ", most)
		verdict = verdicts[ratio <= most]
	}
	fmt.Fprintf(out, "| %s | %s | %s | %.2f | %s | %s |\n", c.title, figure, beside, ratio, target, verdict)
}

// named returns an empty contest if that one was not held.
func named(contests []*contest, name string) *contest {
	if i := slices.IndexFunc(contests, func(c *contest) bool { return c.name == name }); i >= 0 {
		return contests[i]
	}
	return &contest{}
}

// own returns the entry of enrichd if it has a result, and otherwise nil.
func (c *contest) own() *entry {
	if i := slices.IndexFunc(c.entries, func(e *entry) bool { return e.name == "enrichd" && len(e.results) > 0 }); i >= 0 {
		return c.entries[i]
	}
	return nil
}
