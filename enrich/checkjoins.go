package enrich

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"
)

// checkJoins makes sure that the stream joins could be rebuilt after a restart, now and later.
func (c *checker) checkJoins(ctx context.Context, p *plan) {
	last := c.config.Streams[len(c.config.Streams)-1]
	states, err := c.sys.warehouse.JoinStates(ctx)
	c.ok(c.config.Postgres.Warehouse.Pos, err)
	for _, stored := range states {
		state, err := parseJoinState(stored)
		if now := fingerprint(c.config); err == nil && state.Fingerprint != now {
			err = misfit(state.Fingerprint, now)
		}
		if err != nil {
			c.fault(last.Name.Pos, "%v", refuseJoinState(err, c.config.Name))
			break
		}
	}
	if p.joins == nil {
		return
	}
	if info, err := os.Stat(p.joins.SpillDir.Value); err == nil && !info.IsDir() {
		c.fault(p.joins.SpillDir.Pos, "spill_dir is not a folder")
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) { // it is made when it is needed
		c.fault(p.joins.SpillDir.Pos, "spill_dir: %v", err)
	}
	var grace, after time.Duration
	for _, s := range p.streams {
		grace = max(grace, s.Grace)
		if s.Join != nil {
			after = max(after, s.Join.After)
		}
	}
	for _, s := range p.streams {
		needed := grace + after
		if s.Join != nil {
			needed += s.Join.Before
		}
		// A topic that is missing has its fault, and not every user may read a topic's settings.
		switch retention, err := c.sys.kafka.Retention(ctx, s.Topic.Value); {
		case err != nil:
		case retention.Time >= 0 && retention.Time < needed:
			c.fault(s.Topic.Pos, "topic %q has a retention of %v, but a restart rebuilds the stream join from its last %v (window and grace); raise retention.ms",
				s.Topic.Value, retention.Time, needed)
		case retention.Compacted:
			c.warn(s.Topic.Pos, "topic %q is compacted; unless min.compaction.lag.ms is over %v, a restart can miss records that the stream join needs", s.Topic.Value, needed)
		}
	}
}
