package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// The run is a model in small: a window of seconds, and the paper's 45 s between adaptations cut to match.
const (
	window     = 12 * time.Second
	windows    = 3
	adaptEvery = 2 * time.Second
)

var modes = []string{"none", "lazy-disk", "active-disk"}

// compareAdaptations gives the first of two instances about 1.4 times the state that it can hold. The second has either
// a fifth of that, or as much with a quarter of the results: the join ratios 4 and 1 are the paper's.
func compareAdaptations(ctx context.Context, r *rig.Rig) error {
	fmt.Printf("Two instances with memory 8MiB, %d tasks, a window of %v, %v of feed, adapt_every %v.\n\n",
		partitions, window, windows*window, adaptEvery)
	fmt.Println("| Second instance | `adaptation` | Results | On arrival | Spilled, MiB | Moves | Forced spills " +
		"| Tasks at the end |")
	fmt.Println("|---|---|--:|--:|--:|--:|--:|--:|")
	for _, s := range []*shop{
		{name: "free", loads: [2]load{{5, 5}, {1, 1}}},
		{name: "full", loads: [2]load{{5, 20}, {5, 5}}},
	} {
		s.Rig = r
		s.window = window
		s.noteLength = 1000
		if err := compare(ctx, s); err != nil {
			return err
		}
	}
	fmt.Println()
	return nil
}

// A contender is the pipeline of one mode.
type contender struct {
	instances
	mode, table string
	last        [2]status.Joins // by instance, at the latest poll
	fromDisk    int64           // results so far that came from spilled state
}

// compare runs all modes side by side on the same topics.
func compare(ctx context.Context, s *shop) (err error) {
	if err := s.createTopics(ctx); err != nil {
		return err
	}
	var contenders []*contender
	var starts errgroup.Group
	for _, mode := range modes {
		c := &contender{mode: mode, table: s.name + "_" + strings.ReplaceAll(mode, "-", "_")}
		contenders = append(contenders, c)
		defer func() { err = errors.Join(err, c.stop()) }()
		joins := fmt.Sprintf("co_partitioned: true, adaptation: %s, adapt_every: %v", mode, adaptEvery)
		pipeline, err := s.pipeline(ctx, c.table, "8MiB", joins)
		if err != nil {
			return errors.Join(err, starts.Wait())
		}
		starts.Go(func() error { return c.start(s.Rig, pipeline) })
	}
	if err := starts.Wait(); err != nil {
		return err
	}
	var work errgroup.Group
	fed := make(chan struct{})
	work.Go(func() error {
		defer close(fed)
		return s.feed(ctx, func() bool { return s.ticks < int64(windows*window/tick) })
	})
	for _, c := range contenders {
		work.Go(func() error { return c.watch(fed) })
	}
	if err := work.Wait(); err != nil {
		return err
	}
	for _, c := range contenders {
		if err := errors.Join(s.verify(ctx, c.table), c.poll()); err != nil {
			return err
		}
		c.printRow(s)
	}
	return nil
}

func (c *contender) printRow(s *shop) {
	onArrival := 1 - float64(c.fromDisk)/float64(s.want.count)
	spilledMiB := float64(c.last[0].SpilledBytes+c.last[1].SpilledBytes) / bytesize.MiB
	log := c.instances[0].Log() + c.instances[1].Log()
	moves := strings.Count(log, "moving tasks")
	forcedSpills := strings.Count(log, "spilling to make room")
	fmt.Printf("| %s | `%s` | %d | %.1f%% | %.1f | %d | %d | %d + %d |\n",
		s.name, c.mode, s.want.count, 100*onArrival, spilledMiB, moves, forcedSpills, c.last[0].Tasks, c.last[1].Tasks)
}

func (c *contender) start(r *rig.Rig, pipeline string) error {
	if err := c.startTwo(r, pipeline); err != nil {
		return err
	}
	return await("the first instance has the lower half of the tasks", 100*time.Millisecond, func() (bool, error) {
		s, err := c.instances[0].Status()
		upper := func(p status.Partition) bool { return p.Partition >= partitions/2 }
		return len(s.Partitions) == partitions && !slices.ContainsFunc(s.Partitions, upper), err // of two topics
	})
}

func (c *contender) watch(until <-chan struct{}) error {
	for {
		select {
		case <-until:
			return nil
		case <-time.After(500 * time.Millisecond):
		}
		if err := c.poll(); err != nil {
			return err
		}
	}
}

// poll adds up the results from disk, since a task that moves takes its counts out of the status.
// The status' count of results on arrival is of no use here: it includes those of rebuilding a task.
func (c *contender) poll() error {
	fromDisk := func(j *status.Joins) int64 {
		if len(j.Operators) == 0 {
			return 0
		}
		return j.Operators[0].FromDisk
	}
	for i, p := range c.instances {
		s, err := p.Status()
		if err != nil || s.Joins == nil {
			return errors.Join(err, fmt.Errorf("%s is not running", c.table))
		}
		c.fromDisk += max(0, fromDisk(s.Joins)-fromDisk(&c.last[i]))
		c.last[i] = *s.Joins
	}
	return nil
}
