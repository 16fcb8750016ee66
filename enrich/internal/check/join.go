package check

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
)

// checkJoin makes sure that a stream join could be rebuilt after a restart, now and later.
// A pipeline that no longer has a join may have a stored one too.
func (c *checker) checkJoin(ctx context.Context) {
	states, err := c.sys.Store.JoinStates(ctx)
	c.OK(c.file.Postgres.Warehouse.Pos, err)
	last := c.file.Streams[len(c.file.Streams)-1]
	for _, stored := range states {
		if err := streamjoin.CheckState(c.file, stored); err != nil {
			c.Fault(last.Name.Pos, "%v", err)
			break
		}
	}
	if c.Plan.Join != nil {
		c.checkSpillDir()
		c.checkRetention(ctx)
		c.checkEarlierReading(ctx)
	}
}

// checkEarlierReading warns a join that starts in the middle: its state was deleted, or the pipeline had no join.
func (c *checker) checkEarlierReading(ctx context.Context) {
	var topics []string
	for _, topic := range c.inputTopics() {
		topics = append(topics, topic.Value)
	}
	without, err := c.sys.Store.ReadWithoutJoin(ctx, topics)
	switch {
	case !c.OK(c.file.Postgres.Warehouse.Pos, err) || !without:
	case c.Plan.Join.Single():
		c.Warn(c.file.Streams[0].Dedupe.Pos, "dedupe has no stored state, and goes on empty from the checkpoints: "+
			"repeats of records before them are loaded")
	default:
		c.Warn(c.file.Streams[1].Name.Pos, "the stream join has no stored state, and goes on empty from the checkpoints: "+
			"records before them give no more results, and a left join counts their partners as unmatched")
	}
}

func (c *checker) checkSpillDir() {
	dir := c.file.Joins.SpillDir
	info, err := os.Stat(dir.Value)
	switch {
	case errors.Is(err, fs.ErrNotExist): // it is made when it is needed
	case err != nil:
		c.Fault(dir.Pos, "spill_dir: %v", err)
	case !info.IsDir():
		c.Fault(dir.Pos, "spill_dir is not a folder")
	}
}

func (c *checker) checkRetention(ctx context.Context) {
	var grace, after time.Duration
	for _, s := range c.file.Streams {
		grace = max(grace, s.Grace)
		if s.Join != nil {
			after = max(after, s.Join.After)
		}
	}
	for _, s := range c.file.Streams {
		needed := grace + after
		if s.Join != nil {
			needed += s.Join.Before
		}
		if s.Dedupe != nil {
			needed += s.Dedupe.Within
		}
		topics := []config.Text{s.Topic}
		if s.TopicPattern.Value != "" {
			topics = c.inputTopics()
		}
		for _, topic := range topics {
			c.checkRetentionOf(ctx, topic, needed)
		}
	}
}

func (c *checker) checkRetentionOf(ctx context.Context, topic config.Text, needed time.Duration) {
	owner := plan.StateOwner(c.file)
	retention, err := c.sys.Kafka.Retention(ctx, topic.Value)
	switch {
	case err != nil: // a topic that is missing has its fault, and not every user may read a topic's settings
	case retention.Time >= 0 && retention.Time < needed:
		c.Fault(topic.Pos, "topic %q has a retention of %v, but a restart rebuilds %s from its last %v "+
			"(window and grace); raise retention.ms", topic.Value, retention.Time, owner, needed)
	case retention.Compacted:
		c.Warn(topic.Pos, "topic %q is compacted; unless min.compaction.lag.ms is over %v, "+
			"a restart can miss records that %s needs", topic.Value, needed, owner)
	}
}
