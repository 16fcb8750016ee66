package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/bench/internal/rig"
)

const (
	peekInterval   = 100 * time.Millisecond
	deadline       = 10 * time.Minute // for a run
	longestStall   = 3 * time.Minute  // without new output
	profileSeconds = 3
)

// A watch is what was seen while a system ran.
type watch struct {
	launched time.Time
	cut      time.Time // when its time was up; zero if it finished
	cpu      []cpuSample
	resident int64
}

// run starts a system with an empty output, watches it, and checks what it wrote.
func (b *bench) run(ctx context.Context, c *contest, e *entry, name string) (r result, err error) {
	defer func() { err = errors.Join(err, c.data.discard(ctx, b, name), os.RemoveAll(filepath.Join(b.Dir, name))) }()
	err = errors.Join(c.data.prepare(ctx, b, name), b.Exec(ctx, "select pg_stat_statements_reset(); checkpoint"))
	if err != nil {
		return r, err
	}
	w := watch{launched: time.Now()}
	p, err := e.start(b, name)
	if err != nil {
		return r, err
	}
	err = b.watch(ctx, c, p, name, &w)
	w.resident = rig.PeakResident(p.Pid())
	if err = errors.Join(err, p.Stop()); err != nil || *verbose {
		log.Printf("the log of %s:\n%s", name, p.Log())
	}
	if err != nil {
		return r, err
	}
	marks, err := c.data.check(ctx, b, name, w.cut)
	if err != nil {
		return r, fmt.Errorf("WRONG OUTPUT: %w", err)
	}
	records, last := c.data.size()
	if r, err = measure(w, marks, records/3, last, c.longestWarmUp); err != nil {
		return r, err
	}
	const countQueries = `
		select coalesce(sum(calls), 0)::float8 from pg_stat_statements where userid = 'reader'::regrole`
	err = b.Conn.QueryRow(ctx, countQueries).Scan(&r.queries)
	return r, err
}

// watch samples the CPU until the output is whole or the time is up. What it peeks at decides only when to stop.
// enrichd has no time limit, since a spilled join owes results from anywhere in its window until it has merged.
func (b *bench) watch(ctx context.Context, c *contest, p process, name string, w *watch) (err error) {
	var profiler errgroup.Group
	defer func() { err = errors.Join(err, profiler.Wait()) }()
	own, isEnrichd := p.(*rig.Process)
	total, _ := c.data.size()
	var firstRow, warm time.Time
	var compilers []string
	latest := mark{at: w.launched}
	for tick := 1; ; tick++ {
		time.Sleep(peekInterval)
		records, whole, err := c.data.peek(ctx, b, name)
		sample, cpuErr := sampleCPU(p.Pid(), compilers)
		w.cpu = append(w.cpu, sample)
		if err != nil || cpuErr != nil {
			return errors.Join(err, cpuErr)
		}
		now := sample.at
		if records > latest.records {
			latest = mark{now, records}
			if firstRow.IsZero() {
				firstRow = now
				compilers = compilerThreads(p.Pid())
			}
		}
		if *verbose && tick%10 == 0 {
			log.Printf("%s: about %d k records, %.1f s of CPU, %.1f s of it in the JIT",
				name, records/1000, sample.own, sample.compiler)
		}
		warmUpOver := records >= total/3 || now.Sub(firstRow) >= c.longestWarmUp
		if warm.IsZero() && records > 0 && warmUpOver {
			warm = now
			if isEnrichd && *profiles != "" {
				profiler.Go(func() error { return own.Profile(filepath.Join(*profiles, name+".pprof"), profileSeconds) })
			}
		}
		timeIsUp := !isEnrichd && !warm.IsZero() && now.Sub(warm) >= *limit
		switch {
		case whole:
			w.cut = time.Time{}
			return nil
		case now.Sub(w.launched) > deadline || now.Sub(latest.at) > longestStall:
			return fmt.Errorf("it is stuck at about %d of %d records", records, total)
		case w.cut.IsZero() && timeIsUp:
			w.cut = now
		case !w.cut.IsZero() && c.data.mayStop(ctx, b, name, w.cut):
			return nil
		}
	}
}
