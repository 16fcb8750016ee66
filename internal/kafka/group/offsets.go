package group

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/protocol/offsetcommit"

	"github.com/enrichd/enrichd/internal/kafka"
	"github.com/enrichd/enrichd/internal/kafka/conn"
)

const commitInterval = time.Second

// Commit notes the offsets to go on from, for lag monitors. It never blocks: the
// latest are sent about once a second and by Close, and those of partitions that
// are no longer assigned are dropped.
func (g *Group) Commit(offsets map[kafka.Partition]int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	maps.Copy(g.offsets, offsets)
}

// flush sends the noted offsets. They stay noted if that fails.
func (g *Group) flush(ctx context.Context) {
	g.mu.Lock()
	m := g.member
	maps.DeleteFunc(g.offsets, func(p kafka.Partition, _ int64) bool {
		_, assigned := slices.BinarySearchFunc(m.partitions, p, comparePartitions)
		return !assigned
	})
	offsets := maps.Clone(g.offsets)
	g.mu.Unlock()
	if len(offsets) == 0 || m.coordinator == "" || m.id == "" {
		return
	}
	if err := g.commit(ctx, m, offsets); err != nil {
		g.client.Log().Debug("could not commit offsets to the Kafka group", "group", g.config.Name, "error", err)
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	maps.DeleteFunc(g.offsets, func(p kafka.Partition, offset int64) bool {
		sent, ok := offsets[p]
		return ok && sent == offset
	})
}

func (g *Group) commit(ctx context.Context, m membership, offsets map[kafka.Partition]int64) error {
	byTopic := make(map[string][]offsetcommit.RequestPartition)
	for p, offset := range offsets {
		byTopic[p.Topic] = append(byTopic[p.Topic], offsetcommit.RequestPartition{
			PartitionIndex:       p.Index,
			CommittedOffset:      offset,
			CommitTimestamp:      -1,
			CommittedLeaderEpoch: conn.NoEpoch,
		})
	}
	request := &offsetcommit.Request{
		GroupID:         g.config.Name,
		GenerationID:    m.generation,
		MemberID:        m.id,
		RetentionTimeMs: -1,
	}
	for topic, partitions := range byTopic {
		request.Topics = append(request.Topics, offsetcommit.RequestTopic{Name: topic, Partitions: partitions})
	}
	reply, err := conn.Call[*offsetcommit.Response](ctx, g.client.Broker(m.coordinator), 0, request)
	if err != nil {
		return err
	}
	for _, t := range reply.Topics {
		for _, p := range t.Partitions {
			if err := conn.CodeError(p.ErrorCode); err != nil {
				return err
			}
		}
	}
	return nil
}
