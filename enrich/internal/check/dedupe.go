package check

import (
	"context"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
)

// checkDedupe refuses a key that is seen in two partitions. Each partition has keys of its own, so its repeats would be
// loaded without a trace.
func (c *checker) checkDedupe(ctx context.Context) {
	for _, s := range c.Plan.Streams {
		if s.Repeats != nil && c.Topics[s.Topic.Value].Partitions > 1 {
			c.checkDedupeKeys(ctx, s, s.Topic.Value)
		}
	}
}

// checkDedupeKeys samples a topic's newest records, and those that will be read next.
func (c *checker) checkDedupeKeys(ctx context.Context, s *plan.Stream, topic string) {
	next, err := c.sys.Store.NextOffsets(ctx, topic)
	if !c.OK(c.file.Postgres.Warehouse.Pos, err) {
		return
	}
	key := streamjoin.NewDedupeKey(s)
	var sample keySample
	for _, choose := range []sampler{unread(s, next), newest} {
		more, err := c.sampleKeys(ctx, s, topic, key, choose)
		if !c.OK(s.Dedupe.Pos, err) {
			return
		}
		sample = append(sample, more...)
	}
	parts := make([]int, key.Len())
	for i := range parts {
		parts[i] = i
	}
	placed := sample.placement(s, parts)
	placed.topic = topic
	if evidence := keyInTwoPartitions(placed, placement{}); evidence != "" {
		c.Fault(s.Dedupe.Pos, "dedupe finds repeats only within a partition, but %s; have the producers partition by "+
			"this key, or if those are different records, add %s._partition to it", evidence, s.Name.Value)
	}
}
