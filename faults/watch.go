//go:build linux

package main

import (
	"context"
	"regexp"
	"slices"
	"time"

	"github.com/enrichd/enrichd/internal/api/status"
)

// A sighting is what a process last said of itself.
type sighting struct {
	status.Status
	process   *process
	at        time.Time
	workingAt time.Time // it has committed rows since
}

// watch follows the status of one instance until ctx ends.
func (r *round) watch(ctx context.Context, i int) {
	var last sighting
	for ; ctx.Err() == nil; sleep(ctx, pollEvery) {
		now := sighting{process: r.instances[i].present(), at: time.Now()}
		now.Status = now.process.status(ctx)
		if now.process == last.process && last.Name != "" {
			now.workingAt = last.workingAt
			if now.Rows > last.Rows {
				now.workingAt = last.at
			}
		}
		r.mu.Lock()
		r.seen[i], last = now, now
		r.sawWaiting = r.sawWaiting || now.Waiting > 0
		r.sawSpill = r.sawSpill || hasSpilled(now)
		r.mu.Unlock()
	}
}

func (r *round) sightings() []sighting {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.seen)
}

// find waits for an instance that meets a condition. Of several, the strike chooses.
func (r *round) find(ctx context.Context, s strike, what string, fits func(sighting) bool) (found sighting, err error) {
	err = await(ctx, what, func() bool {
		fitting := slices.DeleteFunc(r.sightings(), func(seen sighting) bool { return len(seen.Partitions) == 0 || !fits(seen) })
		if len(fitting) > 0 {
			found = fitting[s.choice%len(fitting)]
		}
		return len(fitting) > 0
	})
	return found, err
}

// working waits for an instance that commits rows.
func (r *round) working(ctx context.Context, s strike) (sighting, error) {
	since := time.Now().Add(-3 * pollEvery)
	return r.find(ctx, s, "an instance to commit", func(seen sighting) bool { return seen.workingAt.After(since) })
}

// spilling waits for an instance that has join state on disk.
func (r *round) spilling(ctx context.Context, s strike) (sighting, error) {
	since := time.Now()
	return r.find(ctx, s, "an instance to spill", func(seen sighting) bool { return seen.at.After(since) && hasSpilled(seen) })
}

func hasSpilled(seen sighting) bool { return seen.Joins != nil && seen.Joins.DiskBytes > 0 }

// complaint reports whether some instance comes to name an outage that matches a pattern. The status
// does not say what a start is waiting for, and the log tells only the first failure of an outage, so it reads both.
func (r *round) complaint(ctx context.Context, pattern string) bool {
	words := regexp.MustCompile(pattern)
	since := time.Now()
	var logged []int
	for _, in := range r.instances {
		logged = append(logged, len(in.log()))
	}
	return within(ctx, chance, func() bool {
		for i, seen := range r.sightings() {
			if seen.at.After(since) && slices.ContainsFunc(seen.Outages, words.MatchString) || words.Match(r.instances[i].log()[logged[i]:]) {
				return true
			}
		}
		return false
	})
}

// idle reports whether a process has ended or has no partitions, so that a fault which waits for its work will not fire.
func (r *round) idle(p *process) bool {
	return p.Exited() || slices.ContainsFunc(r.sightings(), func(seen sighting) bool {
		return seen.process == p && seen.Name != "" && len(seen.Partitions) == 0
	})
}
