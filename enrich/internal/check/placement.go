package check

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A keySample is some records of a stream, as the attributes that they are joined on.
type keySample []sampledRecord

type sampledRecord struct {
	partition  int32
	attributes []string
	hasDigest  bool // for an attribute, so no partitioner can explain its place
}

func (s keySample) withoutDigests() keySample {
	return slices.DeleteFunc(slices.Clone(s), func(r sampledRecord) bool { return r.hasDigest })
}

// A placement says in which partitions a topic has some keys.
type placement struct {
	topic string
	keys  []placedKey
}

type placedKey struct {
	key       string
	partition int32
}

// placement makes a key of some attributes, for each record that has them all.
func (s keySample) placement(stream *plan.Stream, attributes []int) placement {
	p := placement{topic: stream.Topic.Value}
	for _, r := range s {
		parts := make([]string, len(attributes))
		for i, attribute := range attributes {
			parts[i] = r.attributes[attribute]
		}
		if !slices.Contains(parts, "") {
			p.keys = append(p.keys, placedKey{key: strings.Join(parts, "\x1F"), partition: r.partition})
		}
	}
	return p
}

// sides yields the placements of the two sides of a stream's key, for each earlier stream that the key names.
func sides(j *plan.Join, stream *plan.Stream, samples []keySample) iter.Seq2[placement, placement] {
	return func(yield func(a, b placement) bool) {
		for _, earlier := range j.Streams[:stream.Index] {
			var own, other []int
			for _, pair := range j.Conditions[stream.Index-1].Key {
				if pair.Stream == earlier.Index {
					own = append(own, pair.Own)
					other = append(other, pair.Other)
				}
			}
			if own == nil {
				continue
			}
			if !yield(samples[earlier.Index].placement(earlier, other), samples[stream.Index].placement(stream, own)) {
				return
			}
		}
	}
}

// disprove looks for evidence that a stream's matches lie in other partition numbers than it does. Where its key names
// several earlier streams, it is enough that the part which names one of them decides the partition.
func disprove(j *plan.Join, stream *plan.Stream, samples []keySample, partitions int) (evidence string) {
	evidence = "the stream " + stream.Name.Value + " is joined without a key, so its matches can lie in any partition"
	for a, b := range sides(j, stream, samples) {
		evidence = keyInTwoPartitions(a, b)
		if evidence == "" {
			evidence = differentPartitioners(a, b, partitions)
		}
		if evidence == "" {
			break
		}
	}
	return evidence
}

func keyInTwoPartitions(a, b placement) (evidence string) {
	type place struct {
		topic     string
		partition int32
	}
	firsts := map[string]place{}
	for _, side := range []placement{a, b} {
		for _, k := range side.keys {
			first, seen := firsts[k.key]
			if !seen {
				firsts[k.key] = place{topic: side.topic, partition: k.partition}
			} else if first.partition != k.partition {
				return fmt.Sprintf("the key %q is in partition %d of %q and in partition %d of %q",
					k.key, first.partition, first.topic, k.partition, side.topic)
			}
		}
	}
	return ""
}

const enoughKeys = 40 // for a partitioner not to explain them by chance

// differentPartitioners is for samples that have no key in common.
// If a well-known partitioner explains one topic, it must explain the other.
func differentPartitioners(a, b placement, partitions int) (evidence string) {
	for _, partitioner := range kafka.Partitioners {
		for _, pair := range [][2]placement{{a, b}, {b, a}} {
			explained := pair[0]
			other := pair[1]
			if explained.stray(partitioner, partitions) != nil || explained.distinctKeys() < enoughKeys {
				continue
			}
			if k := other.stray(partitioner, partitions); k != nil {
				expected := partitioner.Partition([]byte(k.key), partitions)
				return fmt.Sprintf("%q is partitioned by %s of the join key, but %q has the key %q in partition %d, not %d",
					explained.topic, partitioner.Name, other.topic, k.key, k.partition, expected)
			}
		}
	}
	return ""
}

// stray returns the newest key that lies elsewhere than a partitioner puts it, or nil.
func (p placement) stray(partitioner kafka.Partitioner, partitions int) *placedKey {
	for _, k := range slices.Backward(p.keys) {
		if partitioner.Partition([]byte(k.key), partitions) != k.partition {
			return &k
		}
	}
	return nil
}

func (p placement) distinctKeys() int {
	distinct := map[string]bool{}
	for _, k := range p.keys {
		distinct[k.key] = true
	}
	return len(distinct)
}
