package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// A cpuSample has the CPU seconds so far of one process, of its JIT compiler, and of the whole machine.
type cpuSample struct {
	at                     time.Time
	own, compiler, machine float64
}

const ticksPerSecond = 100 // in /proc, whatever the kernel's own rate is

// compilerThreads returns the stat files of a JVM's compiler threads. Other processes have none.
func compilerThreads(pid int) []string {
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", pid)) // the pattern is sound
	return slices.DeleteFunc(files, func(file string) bool {
		stat, _ := os.ReadFile(file) // a thread that has ended is not one of them
		return !bytes.Contains(stat, []byte(" CompilerThre"))
	})
}

func sampleCPU(pid int, compilers []string) (s cpuSample, err error) {
	s.at = time.Now()
	if s.own, err = cpuSeconds(fmt.Sprintf("/proc/%d/stat", pid)); err != nil {
		return s, err
	}
	for _, thread := range compilers {
		seconds, err := cpuSeconds(thread)
		if err != nil {
			return s, err
		}
		s.compiler += seconds
	}
	stat, err := os.ReadFile("/proc/stat")
	if err != nil {
		return s, err
	}
	var skip string
	var user, nice, system, irq, softIRQ float64
	_, err = fmt.Sscan(string(stat), &skip, &user, &nice, &system, &skip, &skip, &irq, &softIRQ)
	s.machine = (user + nice + system + irq + softIRQ) / ticksPerSecond
	return s, err
}

// cpuSeconds reads the stat file of a process or a thread.
func cpuSeconds(file string) (float64, error) {
	stat, err := os.ReadFile(file)
	if err != nil {
		return 0, err
	}
	var state, skip string
	var user, system float64
	afterName := string(stat[bytes.LastIndexByte(stat, ')')+1:]) // the name may hold spaces and parentheses
	tenSkipped := slices.Repeat([]any{&skip}, 10)
	_, err = fmt.Sscan(afterName, slices.Concat([]any{&state}, tenSkipped, []any{&user, &system})...)
	if state == "Z" {
		err = errors.New("the process has ended")
	}
	return (user + system) / ticksPerSecond, err
}

// cpuAt interpolates between the samples.
func cpuAt(samples []cpuSample, at time.Time) cpuSample {
	i, _ := slices.BinarySearchFunc(samples, at, func(s cpuSample, at time.Time) int { return s.at.Compare(at) })
	if i == 0 || i == len(samples) {
		return samples[max(0, i-1)]
	}
	a := samples[i-1]
	b := samples[i]
	between := func(x, y float64) float64 { return x + (y-x)*float64(at.Sub(a.at))/float64(b.at.Sub(a.at)) }
	return cpuSample{at, between(a.own, b.own), between(a.compiler, b.compiler), between(a.machine, b.machine)}
}
