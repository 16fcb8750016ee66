package check

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/enrichd/enrichd/enrich/internal/decode"
	"github.com/enrichd/enrichd/enrich/internal/flow"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/enrich/internal/streamjoin"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
)

// A false co_partitioned would lose matches without a trace, so it is held against the topics: at the start, and
// again now and then, since a topic may have been empty or may get another producer.

// WatchPlacement checks co_partitioned and the keys of `dedupe` at growing intervals, whenever isMyTurn says so, until
// ctx ends. It returns only faults.
func WatchPlacement(
	ctx context.Context,
	p *plan.Plan,
	sys plan.Systems,
	clock clockwork.Clock,
	isMyTurn func() bool,
	warn flow.Warn,
) error {
	partitions := 0 // of the base topic, at the start
	if p.Join.CoPartitioned {
		topic, _ := sys.Kafka.Topic(ctx, p.Streams[0].Topic.Value) // without an answer, growth goes unnoticed
		partitions = topic.Partitions
	}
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
		if p.Join.CoPartitioned {
			samples := c.checkCoPartitioned(ctx)
			c.reviewPartitionCount(partitions)
			c.reviewSamples(samples)
		}
		c.checkDedupe(ctx)
		if c.Faults != nil {
			return c.Faults
		}
		var warnings []string
		for _, w := range c.Warnings {
			warnings = append(warnings, w.String())
		}
		warn("co_partitioned", warnings)
	}
}

// checkCoPartitioned returns each stream's newest records, or nil if it has found a fault or has needed none.
func (c *checker) checkCoPartitioned(ctx context.Context) []keySample {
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
			return nil
		}
	}
	if base.Partitions == 1 {
		return nil
	}
	var samples, short []keySample
	for _, s := range j.Streams {
		sample, err := c.sampleKeys(ctx, s, s.Topic.Value, streamjoin.NewAttributes(s), newest)
		if !c.OK(pos, err) {
			return nil
		}
		samples = append(samples, sample)
		short = append(short, sample.withoutDigests())
	}
	for _, s := range j.Streams[1:] {
		if evidence := disprove(j, s, short, base.Partitions); evidence != "" {
			c.Fault(pos, isFalse+"%s; "+advice, evidence)
			return nil
		}
	}
	return samples
}

// A sampler chooses about so many offsets of a partition's log.
type sampler func(partition int32, log kafka.Span, count int64) kafka.Span

func newest(_ int32, log kafka.Span, count int64) kafka.Span {
	return kafka.Span{Start: max(log.Start, log.End-count), End: log.End}
}

// sampleKeys reads some records of each partition.
func (c *checker) sampleKeys(
	ctx context.Context, s *plan.Stream, topic string, attributes *streamjoin.Attributes, choose sampler,
) (sample keySample, err error) {
	const records, leastPerPartition = 8000, 20
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	reader := fetch.NewReader(c.sys.Kafka, fetch.Options{BufferBytes: 1 << 20, BatchBytes: 64 << 10})
	defer reader.Close()
	decoder := record.NewDecoder(s.Layout, s.Decoding)
	where := decode.NewWhere(s)
	spans, err := c.sys.Kafka.ReadableSpans(ctx, topic)
	for i := 0; i < len(spans) && err == nil; i++ {
		partition := kafka.Partition{Topic: topic, Index: int32(i)}
		span := choose(partition.Index, spans[i], int64(max(leastPerPartition, records/len(spans))))
		if span.Start >= span.End {
			continue
		}
		err = reader.ReadSpan(ctx, partition, span, func(r kafka.Record) {
			decoded, err := decoder.Decode(ctx, partition, &r)
			skipped := false
			if where != nil && err == nil {
				skipped, err = where.Skips(ctx, decoder, partition, &r, &decoded)
			}
			isRow := !skipped && decoded.Cause == nil && decoded.Action == record.Insert
			if err == nil && isRow {
				sample = append(sample, newSampledRecord(partition.Index, attributes, decoded.Values))
			}
		})
	}
	if err != nil {
		return nil, fmt.Errorf("sampling topic %q: %w", topic, cmp.Or(c.sys.Kafka.Err(), err))
	}
	return sample, nil
}

// newSampledRecord leaves the attributes empty that are null or bad.
// Of one that is too long to keep thousands of, it keeps a digest.
func newSampledRecord(partition int32, attributes *streamjoin.Attributes, values []value.Value) sampledRecord {
	const longest = 200
	r := sampledRecord{partition: partition, attributes: make([]string, attributes.Len())}
	for i := range r.attributes {
		attribute, err := attributes.Append(nil, i, values)
		switch {
		case err != nil:
		case len(attribute) > longest:
			r.attributes[i] = fmt.Sprintf("%.40s... (%.8x)", attribute, sha256.Sum256(attribute))
			r.hasDigest = true
		default:
			r.attributes[i] = string(attribute)
		}
	}
	return r
}
