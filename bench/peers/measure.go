package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
)

// A result has the figures of one run.
type result struct {
	rate               float64 // input records a second, after warm-up
	ownCPU, machineCPU float64 // seconds for a million records, after warm-up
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
	return fmt.Sprintf("%.1f k records/s, CPU %.2f s/M (machine %.2f), %.0f MiB, %.0f queries; first row %.1f s, warm-up %.1f s, measured %.1f s; %s after %.0f k records, equal to SQL",
		r.rate/1000, r.ownCPU, r.machineCPU, r.resident, r.queries, r.firstRow, r.warmUp, r.measured, end, r.records/1000)
}

// measure takes the figures between two marks: the first after warm-up, and the last that is neither after the cut nor beyond the record last.
func measure(w watch, marks []mark, warmUp, last int64, longestWarmUp time.Duration) (result, error) {
	if len(marks) < 2 {
		return result{}, errors.New("the output came all at once; raise -scale")
	}
	from := slices.IndexFunc(marks, func(m mark) bool { return m.records >= warmUp || m.at.Sub(marks[0].at) >= longestWarmUp })
	to := len(marks) - 1
	for to > 0 && (marks[to].records > last || !w.cut.IsZero() && marks[to].at.After(w.cut)) {
		to--
	}
	if from < 0 || to <= from || marks[to].records == marks[from].records {
		return result{}, errors.New("too little output came after the warm-up to give a rate; raise -scale or -limit")
	}
	start, end := marks[from], marks[to]
	records, seconds := float64(end.records-start.records), end.at.Sub(start.at).Seconds()
	before, after := cpuAt(w.cpu, start.at), cpuAt(w.cpu, end.at)
	return result{
		rate: records / seconds, ownCPU: (after.own - before.own) / records * 1e6, machineCPU: (after.machine - before.machine) / records * 1e6,
		resident: float64(w.resident) / float64(mib), records: float64(marks[len(marks)-1].records), stopped: !w.cut.IsZero(),
		firstRow: marks[0].at.Sub(w.launched).Seconds(), warmUp: start.at.Sub(marks[0].at).Seconds(), measured: seconds,
	}, nil
}

// A cpuSample has the CPU seconds so far of one process, and of the whole machine.
type cpuSample struct {
	at           time.Time
	own, machine float64
}

const ticksPerSecond = 100 // in /proc, whatever the kernel's own rate is

func sampleCPU(pid int) (cpuSample, error) {
	own, ownErr := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	machine, err := os.ReadFile("/proc/stat")
	if err := errors.Join(ownErr, err); err != nil {
		return cpuSample{}, err
	}
	var state, skip string
	var ownUser, ownSystem, user, nice, system, irq, softIRQ float64
	_, ownErr = fmt.Sscan(string(own[bytes.LastIndexByte(own, ')')+1:]), &state, &skip, &skip, &skip, &skip, &skip, &skip, &skip, &skip, &skip, &skip, &ownUser, &ownSystem)
	_, err = fmt.Sscan(string(machine), &skip, &user, &nice, &system, &skip, &skip, &irq, &softIRQ)
	if state == "Z" {
		err = errors.New("the process has ended")
	}
	return cpuSample{time.Now(), (ownUser + ownSystem) / ticksPerSecond, (user + nice + system + irq + softIRQ) / ticksPerSecond}, errors.Join(ownErr, err)
}

// cpuAt interpolates between the samples.
func cpuAt(samples []cpuSample, at time.Time) cpuSample {
	i, _ := slices.BinarySearchFunc(samples, at, func(s cpuSample, at time.Time) int { return s.at.Compare(at) })
	if i == 0 || i == len(samples) {
		return samples[max(0, i-1)]
	}
	a, b := samples[i-1], samples[i]
	share := float64(at.Sub(a.at)) / float64(b.at.Sub(a.at))
	return cpuSample{at, a.own + share*(b.own-a.own), a.machine + share*(b.machine-a.machine)}
}
