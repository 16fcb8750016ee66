package enrich

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/fetch"
	"github.com/enrichd/enrichd/multijoin"
)

// A false co_partitioned would lose matches without a trace, so it is held against the topics: at the start, and
// again now and then, since a topic may have been empty or may get another producer.

const coPartitionAdvice = "set co_partitioned to false, or have the producers use one partitioner on the join key"

// A keySample is a stream's newest records, as the attributes that they are joined on.
type keySample []sampledRecord

type sampledRecord struct {
	partition int32
	attrs     []string
}

func (c *checker) checkCoPartitioned(ctx context.Context, j *joinPlan, topics map[string]kafka.Topic) {
	pos := j.CoPartitionedPos
	base := topics[j.streams[0].Topic.Value]
	for _, s := range j.streams {
		if t := topics[s.Topic.Value]; t.Partitions != base.Partitions {
			c.fault(pos, "co_partitioned is false for these topics: %q has %d partitions and %q has %d", base.Name, base.Partitions, t.Name, t.Partitions)
			return
		}
	}
	if base.Partitions == 1 {
		return
	}
	samples := make([]keySample, len(j.streams))
	for i, s := range j.streams {
		var err error
		if samples[i], err = c.sampleKeys(ctx, s); !c.ok(pos, err) {
			return
		}
	}
	for i, condition := range j.conditions {
		if problem := j.disprove(i+1, condition.Key, samples, base.Partitions); problem != "" {
			c.fault(pos, "co_partitioned is false for these topics: %s; %s", problem, coPartitionAdvice)
			return
		}
	}
}

func (c *checker) sampleKeys(ctx context.Context, s *streamPlan) (sample keySample, err error) {
	const records, longestKey = 8000, 200
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	spans, err := c.sys.kafka.Spans(ctx, s.Topic.Value)
	reader := fetch.NewReader(c.sys.kafka, fetch.Options{BufferBytes: 1 << 20, BatchBytes: 64 << 10})
	decoder := record.NewDecoder(s.layout, s.options)
	defer reader.Close()
	for i := 0; i < len(spans) && err == nil; i++ {
		partition := kafka.Partition{Topic: s.Topic.Value, Index: int32(i)}
		span := kafka.Span{Start: max(spans[i].Start, spans[i].End-int64(max(20, records/len(spans)))), End: spans[i].End}
		err = reader.ReadSpan(ctx, partition, span, func(r kafka.Record) {
			decoded, err := decoder.Decode(ctx, partition, &r)
			if err != nil || decoded.Cause != nil || decoded.Action == record.Skip {
				return
			}
			attrs := make([]string, len(s.joined.attrs))
			for k := range attrs {
				if attr, err := s.joined.attrs[k].append(nil, decoded.Values, s.Timezone); err == nil && len(attr) <= longestKey {
					attrs[k] = string(attr)
				}
			}
			sample = append(sample, sampledRecord{partition.Index, attrs})
		})
	}
	if err != nil {
		return nil, fmt.Errorf("sampling topic %q: %w", s.Topic.Value, cmp.Or(c.sys.kafka.Err(), err))
	}
	return sample, nil
}

// A placedKey is a key with the partition in which a stream has it.
type placedKey struct {
	key       string
	partition int32
}

func (s keySample) keys(attrs []int) (keys []placedKey) {
	for _, r := range s {
		parts := make([]string, len(attrs))
		for i, attr := range attrs {
			parts[i] = r.attrs[attr]
		}
		if !slices.Contains(parts, "") {
			keys = append(keys, placedKey{strings.Join(parts, "\x1F"), r.partition})
		}
	}
	return keys
}

// disprove looks for evidence that a stream's matches lie in other partition numbers than it does. Where its key names several
// earlier streams, it is enough that the part which names one of them decides the partition.
func (j *joinPlan) disprove(stream int, key []multijoin.Pair, samples []keySample, partitions int) (problem string) {
	problem = "the stream " + j.streams[stream].Name.Value + " is joined without a key, so its matches can lie in any partition"
	for earlier := range stream {
		var own, other []int
		for _, pair := range key {
			if pair.Stream == earlier {
				own = append(own, pair.Own)
				other = append(other, pair.Other)
			}
		}
		if own == nil {
			continue
		}
		topics := [2]string{j.streams[earlier].Topic.Value, j.streams[stream].Topic.Value}
		problem = apart(topics, [2][]placedKey{samples[earlier].keys(other), samples[stream].keys(own)}, partitions)
		if problem == "" {
			break
		}
	}
	return problem
}

func apart(topics [2]string, keys [2][]placedKey, partitions int) string {
	type place struct {
		side      int
		partition int32
	}
	places := map[string]place{}
	for side := range keys {
		for _, k := range keys[side] {
			if first, seen := places[k.key]; !seen {
				places[k.key] = place{side, k.partition}
			} else if first.partition != k.partition {
				return fmt.Sprintf("the key %q is in partition %d of %q and in partition %d of %q", k.key, first.partition, topics[first.side], k.partition, topics[side])
			}
		}
	}
	// The samples may have no key in common. But if a well-known partitioner explains one topic, it must explain the other.
	const enough = 40
	for _, p := range kafka.Partitioners {
		var stray [2]*placedKey
		var distinct [2]map[string]bool
		for side := range keys {
			distinct[side] = map[string]bool{}
			for i, k := range keys[side] {
				distinct[side][k.key] = true
				if p.Partition([]byte(k.key), partitions) != k.partition {
					stray[side] = &keys[side][i]
				}
			}
		}
		for side := range keys {
			if k := stray[1-side]; stray[side] == nil && len(distinct[side]) >= enough && k != nil {
				return fmt.Sprintf("%q is partitioned by %s of the join key, but %q has the key %q in partition %d, not %d",
					topics[side], p.Name, topics[1-side], k.key, k.partition, p.Partition([]byte(k.key), partitions))
			}
		}
	}
	return ""
}

// watchCoPartitioned checks again at growing intervals, in the instance that has task 0. It returns only faults.
func (r *run) watchCoPartitioned(ctx context.Context) error {
	for wait := 5 * time.Second; ; wait = min(3*wait, 10*time.Minute) {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil
		}
		if !slices.ContainsFunc(r.source.visibleTasks(), func(t *task) bool { return t.id == 0 }) {
			continue
		}
		c := &checker{sys: r.sys, config: r.pipeline.config}
		plan := c.bind(ctx)
		topics := c.checkTopics(ctx) // a plan of its own, as expressions are not for two goroutines
		if c.err() != nil {
			continue // the stages see to that
		}
		c.checkCoPartitioned(ctx, plan.joins, topics)
		if c.faults != nil {
			return c.faults
		}
	}
}
