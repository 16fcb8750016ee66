package check

import (
	"context"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/kafka"
)

// Doubts about co_partitioned that the refusal in copartition.go does not cover. They are warnings, since a file that
// a release has accepted stays accepted.

// reviewCoPartitioned adds the records that will be read next to the samples of the newest, and reviews them all.
func (c *checker) reviewCoPartitioned(ctx context.Context, samples []keySample) {
	for i := range samples {
		s := c.Plan.Streams[i]
		next, err := c.sys.Store.NextOffsets(ctx, s.Topic.Value)
		if !c.OK(c.file.Postgres.Warehouse.Pos, err) {
			return
		}
		if i == 0 {
			c.reviewPartitionCount(len(next))
		}
		backlog, err := c.sampleKeys(ctx, s, s.Topic.Value, streamjoin.NewAttributes(s), unread(s, next))
		if !c.OK(c.file.Joins.CoPartitionedPos, err) {
			return
		}
		samples[i] = append(backlog, samples[i]...)
	}
	c.reviewSamples(samples)
}

// unread chooses the oldest records that are still to be read, short of the newest.
func unread(s *plan.Stream, next map[int32]int64) sampler {
	return func(partition int32, log kafka.Span, count int64) kafka.Span {
		if len(next) == 0 && s.Start != config.Earliest {
			return kafka.Span{}
		}
		start := max(log.Start, next[partition])
		return kafka.Span{Start: start, End: min(start+count, log.End-count)}
	}
}

// reviewPartitionCount takes how many partitions the join has had, or 0 if that is not known.
func (c *checker) reviewPartitionCount(before int) {
	now := c.Topics[c.file.Streams[0].Topic.Value].Partitions
	if 0 < before && before < now {
		c.Warn(c.file.Joins.CoPartitionedPos, "the topics have grown from %d to %d partitions, so keys have moved: "+
			"with co_partitioned, matches between records from before and after that can be missed", before, now)
	}
}

func (c *checker) reviewSamples(samples []keySample) {
	if samples == nil {
		return
	}
	j := c.Plan.Join
	partitions := c.Topics[j.Streams[0].Topic.Value].Partitions
	for _, s := range j.Streams[1:] {
		var doubts []string
		for a, b := range sides(j, s, samples) {
			doubts = append(doubts, doubt(a, b, partitions))
		}
		if len(doubts) > 0 && !slices.Contains(doubts, "") { // one part of the key is enough, as in disprove
			c.Warn(j.CoPartitionedPos, "co_partitioned may lose matches: %s", doubts[0])
		}
	}
}

// doubt returns why two sides may not have equal keys in equal partitions, or "".
func doubt(a, b placement, partitions int) string {
	if evidence := keyInTwoPartitions(a, b); evidence != "" {
		return evidence
	}
	both := placement{keys: slices.Concat(a.keys, b.keys)}
	explainsBoth := func(p kafka.Partitioner) bool { return both.stray(p, partitions) == nil }
	tooFew := min(a.distinctKeys(), b.distinctKeys()) < enoughKeys
	shareKeys := both.distinctKeys() < a.distinctKeys()+b.distinctKeys()
	if tooFew || shareKeys || slices.ContainsFunc(kafka.Partitioners, explainsBoth) {
		return ""
	}
	return fmt.Sprintf("the samples of %q and %q have no key in common, and no known partitioner explains them",
		a.topic, b.topic)
}
