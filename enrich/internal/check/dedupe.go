package check

import (
	"context"
	"math/rand/v2"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
)

// checkDedupe refuses a key that is seen in two partitions. Each partition has keys of its own, so its repeats would be
// loaded without a trace.
func (c *checker) checkDedupe(ctx context.Context) {
	for _, s := range c.Plan.Streams {
		switch {
		case s.Repeats == nil:
		case s.Pattern != nil:
			c.checkDedupeOfPattern(ctx, s)
		case c.Topics[s.Topic.Value].Partitions > 1:
			c.checkDedupeKeys(ctx, s, s.Topic.Value)
		}
	}
}

// checkDedupeOfPattern only warns of a key in two topics, since each may well number its records by itself.
// Of many topics it samples some, and other ones each time.
func (c *checker) checkDedupeOfPattern(ctx context.Context, s *plan.Stream) {
	const mostTopics = 16
	topics := c.inputTopics()
	if len(topics) > mostTopics {
		rand.Shuffle(len(topics), func(i, j int) { topics[i], topics[j] = topics[j], topics[i] })
		topics = topics[:mostTopics]
	}
	topicOf := map[string]string{} // by key
	warned := false
	for _, topic := range topics {
		for _, k := range c.checkDedupeKeys(ctx, s, topic.Value).keys {
			if first := topicOf[k.key]; first != "" && first != topic.Value && !warned {
				c.Warn(s.Dedupe.Pos, "dedupe finds repeats only within a partition, so the key %q is loaded from both %q and "+
					"%q; if those are different records, add %s._topic to it", k.key, first, topic.Value, s.Name.Value)
				warned = true
			}
			topicOf[k.key] = topic.Value
		}
	}
}

// checkDedupeKeys samples a topic's newest records, and those that will be read next, and returns their keys.
func (c *checker) checkDedupeKeys(ctx context.Context, s *plan.Stream, topic string) placement {
	next, err := c.sys.Store.NextOffsets(ctx, topic)
	if !c.OK(c.file.Postgres.Warehouse.Pos, err) {
		return placement{}
	}
	key := streamjoin.NewDedupeKey(s)
	var sample keySample
	for _, choose := range []sampler{unread(s, next), newest} {
		more, err := c.sampleKeys(ctx, s, topic, key, choose)
		if !c.OK(s.Dedupe.Pos, err) {
			return placement{}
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
	return placed
}
