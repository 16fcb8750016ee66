package check

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// A false co_partitioned would lose matches without a trace, so it is held against the topics: at the start, and
// again now and then, since a topic may have been empty or may get another producer.

// WatchCoPartitioned checks at growing intervals, whenever isMyTurn says so, until ctx ends. It returns only faults.
func WatchCoPartitioned(
	ctx context.Context,
	p *plan.Plan,
	sys plan.Systems,
	clock clockwork.Clock,
	isMyTurn func() bool,
) error {
	for wait := 5 * time.Second; ; wait = min(3*wait, 10*time.Minute) {
		select {
		case <-clock.After(wait):
		case <-ctx.Done():
			return nil
		}
		if !isMyTurn() {
			continue
		}
		c := &checker{file: p.Config, sys: sys, Result: Result{Plan: p}}
		c.checkTopics(ctx)
		if c.Err() != nil {
			continue // the source reports a topic that it cannot read
		}
		c.checkCoPartitioned(ctx)
		if c.Faults != nil {
			return c.Faults
		}
	}
}

func (c *checker) checkCoPartitioned(ctx context.Context) {
	const (
		isFalse = "co_partitioned is false for these topics: "
		advice  = "set co_partitioned to false, or have the producers use one partitioner on the join key"
	)
	j := c.Plan.Join
	pos := j.CoPartitionedPos
	base := c.Topics[j.Streams[0].Topic.Value]
	for _, s := range j.Streams {
		if t := c.Topics[s.Topic.Value]; t.Partitions != base.Partitions {
			c.Fault(pos, isFalse+"%q has %d partitions and %q has %d", base.Name, base.Partitions, t.Name, t.Partitions)
			return
		}
	}
	if base.Partitions == 1 {
		return
	}
	var samples []keySample
	for _, s := range j.Streams {
		sample, err := c.sampleKeys(ctx, s)
		if !c.OK(pos, err) {
			return
		}
		samples = append(samples, sample)
	}
	for _, s := range j.Streams[1:] {
		if evidence := disprove(j, s, samples, base.Partitions); evidence != "" {
			c.Fault(pos, isFalse+"%s; "+advice, evidence)
			return
		}
	}
}

// sampleKeys reads the newest records of each partition.
func (c *checker) sampleKeys(ctx context.Context, s *plan.Stream) (sample keySample, err error) {
	const records, leastPerPartition = 8000, 20
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	reader := fetch.NewReader(c.sys.Kafka, fetch.Options{BufferBytes: 1 << 20, BatchBytes: 64 << 10})
	defer reader.Close()
	decoder := record.NewDecoder(s.Layout, s.Decoding)
	attributes := streamjoin.NewAttributes(s)
	spans, err := c.sys.Kafka.Spans(ctx, s.Topic.Value)
	for i := 0; i < len(spans) && err == nil; i++ {
		partition := kafka.Partition{Topic: s.Topic.Value, Index: int32(i)}
		newest := spans[i]
		newest.Start = max(newest.Start, newest.End-int64(max(leastPerPartition, records/len(spans))))
		err = reader.ReadSpan(ctx, partition, newest, func(r kafka.Record) {
			decoded, err := decoder.Decode(ctx, partition, &r)
			if err == nil && decoded.Cause == nil && decoded.Action != record.Skip {
				encoded := encodeAttributes(s, attributes, decoded.Values)
				sample = append(sample, sampledRecord{partition: partition.Index, attributes: encoded})
			}
		})
	}
	if err != nil {
		return nil, fmt.Errorf("sampling topic %q: %w", s.Topic.Value, cmp.Or(c.sys.Kafka.Err(), err))
	}
	return sample, nil
}

// encodeAttributes leaves those empty that are null, bad, or too long to keep thousands of.
func encodeAttributes(s *plan.Stream, attributes *streamjoin.Attributes, values []value.Value) []string {
	const longest = 200
	encoded := make([]string, len(s.Joined.Attributes))
	for i := range encoded {
		attribute, err := attributes.Append(nil, i, values)
		if err == nil && len(attribute) <= longest {
			encoded[i] = string(attribute)
		}
	}
	return encoded
}
