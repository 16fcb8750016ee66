//go:build linux

package main

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/enrichd/enrichd/internal/api/status"
)

const (
	reportedAfter    = 30 * time.Second // enrichd promises to report a stall of this length
	maxSilence       = time.Minute      // a round fails if one stall is not reported for this long
	checkpointsEvery = 5 * pollEvery
)

// A partition is one of a round's input.
type partition struct {
	topic string
	index int32
}

func (p partition) String() string { return fmt.Sprintf("%s partition %d", p.topic, p.index) }

// progress follows each partition by what Kafka and PostgreSQL say, and not by what enrichd says.
// It is safe for concurrent use.
type progress struct {
	mu        sync.Mutex // guards what follows
	positions map[partition]position
	observed  time.Time
	longest   time.Duration // of all stalls
}

// A position is how far a partition has come. It is stalled while records are due and its checkpoint stands still.
type position struct {
	end, checkpoint int64
	stalled         time.Duration
	silent          time.Duration // the part of stalled in which the pipeline said that it was ready
	reported        bool          // it is stalled, and /readyz says 503
}

func (p position) due() bool { return p.checkpoint < p.end }

// noteEnd takes an end from a broker's acknowledgement. Unlike an end that has to be asked for, it is still known
// when the partition has no leader.
func (p *progress) noteEnd(of partition, end int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.positions == nil {
		p.positions = map[partition]position{}
	}
	at := p.positions[of]
	at.end = max(at.end, end)
	p.positions[of] = at
}

func (p *progress) all() map[partition]position {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.positions)
}

func (p *progress) longestStall() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.longest
}

// observe fails once a stall has been silent for too long. A checkpoint that is not given has not moved.
// Silence adds up over a stall, so a /readyz that is 503 now and then, as at a restart, does not hide it.
func (p *progress) observe(now time.Time, checkpoints map[partition]int64, instances []snapshot) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var elapsed time.Duration
	if !p.observed.IsZero() {
		elapsed = now.Sub(p.observed)
	}
	p.observed = now
	for of, at := range p.positions {
		if checkpoints[of] > at.checkpoint || !at.due() {
			p.positions[of] = position{end: at.end, checkpoint: max(at.checkpoint, checkpoints[of])}
			continue
		}
		answer := readyzFor(of, instances)
		at.stalled += elapsed
		p.longest = max(p.longest, at.stalled)
		at.reported = answer == http.StatusServiceUnavailable
		if answer == http.StatusOK {
			at.silent += elapsed
		}
		p.positions[of] = at
		if at.silent >= maxSilence {
			return fmt.Errorf("%v has been stuck at offset %d of %d for %v, and /readyz said 200 for %v of that",
				of, at.checkpoint, at.end, at.stalled.Round(time.Second), at.silent.Round(time.Second))
		}
	}
	return nil
}

// readyzFor returns the worst answer of the instances that claim a partition, or of all if none does; 0 for none.
func readyzFor(p partition, instances []snapshot) (code int) {
	claimed := slices.ContainsFunc(instances, p.claimedBy)
	for _, seen := range instances {
		if !claimed || p.claimedBy(seen) {
			code = max(code, seen.readyz)
		}
	}
	return code
}

func (p partition) claimedBy(seen snapshot) bool {
	return slices.ContainsFunc(seen.Partitions, func(own status.Partition) bool {
		return own.Topic == p.topic && own.Partition == p.index
	})
}

// watchProgress follows the checkpoints until ctx ends, or a stall has been silent for too long.
func (r *round) watchProgress(ctx context.Context) error {
	for ; ctx.Err() == nil; sleep(ctx, checkpointsEvery) {
		checkpoints := r.checkpoints(ctx)
		if err := r.progress.observe(time.Now(), checkpoints, r.snapshots()); err != nil {
			return err
		}
	}
	return nil
}

// checkpoints returns none while PostgreSQL is down, or enrichd has not made its tables.
func (r *round) checkpoints(ctx context.Context) map[partition]int64 {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	checkpoints := map[partition]int64{}
	var of partition
	var next int64
	rows, _ := r.db.Query(ctx, "select topic, kafka_partition, next_offset from enrichd.checkpoints")
	_, err := pgx.ForEachRow(rows, []any{&of.topic, &of.index, &next}, func() error {
		checkpoints[of] = next
		return nil
	})
	if err != nil {
		return nil
	}
	return checkpoints
}

// awaitNewRecords waits until each partition that is not exempt has committed a record that Kafka does not have yet.
func (r *round) awaitNewRecords(ctx context.Context, when string, exempt ...partition) error {
	before := r.progress.all()
	for _, p := range exempt {
		delete(before, p)
	}
	return retry(ctx, "commits "+when, func() error {
		now := r.progress.all()
		for p, then := range before {
			if at := now[p]; at.checkpoint <= then.end {
				return fmt.Errorf("%v is at offset %d of %d", p, at.checkpoint, at.end)
			}
		}
		return nil
	})
}
