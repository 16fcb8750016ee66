//go:build linux

package main

import (
	"context"
	"regexp"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
)

// A snapshot is what a process last said of itself.
type snapshot struct {
	status.Status
	process   *process
	readyz    int // the HTTP status; 0 without an answer
	at        time.Time
	workingAt time.Time // it has committed rows since
}

// watch follows the status of one instance until ctx ends.
func (r *round) watch(ctx context.Context, i int) {
	var last snapshot
	for ; ctx.Err() == nil; sleep(ctx, pollEvery) {
		now := snapshot{process: r.instances[i].present(), at: time.Now()}
		now.Status = now.process.status(ctx)
		now.readyz, _ = now.process.get(ctx, "/readyz")
		if now.process == last.process && last.Name != "" {
			now.workingAt = last.workingAt
			if now.Rows > last.Rows {
				now.workingAt = last.at
			}
		}
		last = now
		r.mu.Lock()
		r.seen[i] = now
		r.sawWaiting = r.sawWaiting || now.Waiting > 0
		r.sawSpill = r.sawSpill || hasSpilled(now)
		r.mu.Unlock()
	}
}

func (r *round) snapshots() []snapshot {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.seen)
}

// find waits for an instance that has partitions and meets a condition. Of several, the injection chooses.
func (r *round) find(ctx context.Context, inj injection, what string, fits func(snapshot) bool) (snapshot, error) {
	unfit := func(seen snapshot) bool { return len(seen.Partitions) == 0 || !fits(seen) }
	var found snapshot
	err := await(ctx, what, func() bool {
		fitting := slices.DeleteFunc(r.snapshots(), unfit)
		if len(fitting) > 0 {
			found = fitting[inj.choice%len(fitting)]
		}
		return len(fitting) > 0
	})
	return found, err
}

// working waits for an instance that commits rows.
func (r *round) working(ctx context.Context, inj injection) (snapshot, error) {
	since := time.Now().Add(-3 * pollEvery)
	return r.find(ctx, inj, "an instance to commit", func(seen snapshot) bool { return seen.workingAt.After(since) })
}

// spilling waits for an instance that has join state on disk.
func (r *round) spilling(ctx context.Context, inj injection) (snapshot, error) {
	since := time.Now()
	return r.find(ctx, inj, "an instance to spill", func(seen snapshot) bool {
		return seen.at.After(since) && hasSpilled(seen)
	})
}

func hasSpilled(seen snapshot) bool { return seen.Joins != nil && seen.Joins.DiskBytes > 0 }

// outageReported waits a while for some instance to report an outage that matches a pattern. The status
// does not say what a start is waiting for, and the log tells only the first failure of an outage, so it reads both.
func (r *round) outageReported(ctx context.Context, pattern string) bool {
	words := regexp.MustCompile(pattern)
	since := time.Now()
	var logged []int
	for _, in := range r.instances {
		logged = append(logged, len(in.log()))
	}
	return within(ctx, fireTimeout, func() bool {
		for i, seen := range r.snapshots() {
			inStatus := seen.at.After(since) && slices.ContainsFunc(seen.Outages, words.MatchString)
			if inStatus || words.Match(r.instances[i].log()[logged[i]:]) {
				return true
			}
		}
		return false
	})
}

// idle reports whether a process has ended or has no partitions,
// so that a fault which waits for its work will not fire.
func (r *round) idle(p *process) bool {
	return p.Exited() || slices.ContainsFunc(r.snapshots(), func(seen snapshot) bool {
		return seen.process == p && seen.Name != "" && len(seen.Partitions) == 0
	})
}
