package main

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// A result has the figures of one run.
type result struct {
	rate               float64 // input records a second, after warm-up
	ownCPU, machineCPU float64 // seconds for a million records, after warm-up
	compiling          float64 // the share of ownCPU that a JVM spent in its compiler
	resident           float64 // MiB, at the peak
	queries, records   float64 // of the whole run
	firstRow           float64 // seconds from the launch
	warmUp, measured   float64 // seconds
	stopped            bool
}

func (r result) String() string {
	end := "finished"
	if r.stopped {
		end = "stopped"
	}
	cpu := fmt.Sprintf("CPU %.2f s/M (JIT %.0f%%, machine %.2f)", r.ownCPU, 100*r.compiling, r.machineCPU)
	phases := fmt.Sprintf("first row %.1f s, warm-up %.1f s, measured %.1f s", r.firstRow, r.warmUp, r.measured)
	return fmt.Sprintf("%.1f k records/s, %s, %.0f MiB, %.0f queries; %s; %s after %.0f k records, equal to SQL",
		r.rate/1000, cpu, r.resident, r.queries, phases, end, r.records/1000)
}

// measure takes the figures between two marks: the first after the warm-up, and the last that is
// neither after the cut nor beyond the record last.
func measure(w watch, marks []mark, warmUp, last int64, longestWarmUp time.Duration) (result, error) {
	if len(marks) < 2 {
		return result{}, errors.New("the output came all at once; raise -scale")
	}
	stopped := !w.cut.IsZero()
	warm := func(m mark) bool { return m.records >= warmUp || m.at.Sub(marks[0].at) >= longestWarmUp }
	inTail := func(m mark) bool { return m.records > last || stopped && m.at.After(w.cut) }
	from := slices.IndexFunc(marks, warm)
	to := len(marks) - 1
	for to > 0 && inTail(marks[to]) {
		to--
	}
	if from < 0 || to <= from || marks[to].records == marks[from].records {
		return result{}, errors.New("too little output came after the warm-up to give a rate; raise -scale or -limit")
	}
	start := marks[from]
	end := marks[to]
	records := float64(end.records - start.records)
	seconds := end.at.Sub(start.at).Seconds()
	before := cpuAt(w.cpu, start.at)
	after := cpuAt(w.cpu, end.at)
	return result{
		rate:       records / seconds,
		ownCPU:     (after.own - before.own) / records * 1e6,
		machineCPU: (after.machine - before.machine) / records * 1e6,
		compiling:  (after.compiler - before.compiler) / max(after.own-before.own, 1.0/ticksPerSecond),
		resident:   float64(w.resident) / float64(mib),
		records:    float64(marks[len(marks)-1].records),
		firstRow:   marks[0].at.Sub(w.launched).Seconds(),
		warmUp:     start.at.Sub(marks[0].at).Seconds(),
		measured:   seconds,
		stopped:    stopped,
	}, nil
}
