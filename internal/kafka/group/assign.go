package group

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/segmentio/kafka-go/protocol/joingroup"
	"github.com/segmentio/kafka-go/protocol/syncgroup"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/enrichd/enrichd/internal/kafka"
)

// protocolName is that of the balancer in balance.go.
const protocolName = "enrichd-tasks"

// subscription says what this member had in the last generation that it saw.
func (g *Group) subscription() joingroup.RequestProtocol {
	m := g.membership()
	subscription := kmsg.ConsumerMemberMetadata{
		Topics:   slices.Compact(slices.Sorted(slices.Values(g.config.Topics))),
		UserData: append(binary.BigEndian.AppendUint32(nil, uint32(m.generation)), encodeAssignment(m.partitions)...),
	}
	return joingroup.RequestProtocol{Name: protocolName, Metadata: subscription.AppendTo(nil)}
}

// A subscriber is a member, with what it had in the last generation that it saw.
type subscriber struct {
	id         string
	generation int32
	partitions []kafka.Partition
}

// parseSubscriptions returns the members, and all their topics.
func parseSubscriptions(joined []joingroup.ResponseMember) (members []subscriber, topics []string, err error) {
	for _, m := range joined {
		var subscription kmsg.ConsumerMemberMetadata
		if err := subscription.ReadFrom(m.Metadata); err != nil {
			return nil, nil, fmt.Errorf("the subscription of member %s: %w", m.MemberID, err)
		}
		c := subscriber{id: m.MemberID}
		if data := subscription.UserData; len(data) > 4 {
			had, _ := parseAssignment(data[4:]) // a claim that cannot be read is none
			c.generation = int32(binary.BigEndian.Uint32(data))
			c.partitions = had
		}
		members = append(members, c)
		topics = append(topics, subscription.Topics...)
	}
	return members, topics, nil
}

// A numbering gives a partition's task within one assignment.
type numbering func(kafka.Partition) int32

// newNumbering takes all partitions, sorted.
func (g *Group) newNumbering(all []kafka.Partition) numbering {
	if g.config.Discover == nil {
		return g.config.TaskOf
	}
	return func(p kafka.Partition) int32 {
		if i, exists := slices.BinarySearchFunc(all, p, comparePartitions); exists {
			return int32(i)
		}
		return -1
	}
}

func (taskOf numbering) tasksOf(partitions []kafka.Partition) (tasks []int32) {
	for _, p := range partitions {
		tasks = append(tasks, taskOf(p))
	}
	return slices.Compact(slices.Sorted(slices.Values(tasks)))
}

// assign is the leader's part of a rebalance. A topic that is missing is left
// out until watch sees it.
func (g *Group) assign(ctx context.Context, joined []joingroup.ResponseMember) ([]syncgroup.RequestAssignment, error) {
	subscribers, topics, err := parseSubscriptions(joined)
	if err != nil {
		return nil, err
	}
	counts, err := g.countPartitions(ctx, topics)
	if err != nil {
		return nil, err
	}
	var partitions []kafka.Partition
	for _, topic := range slices.Sorted(maps.Keys(counts)) {
		for index := range counts[topic] {
			partitions = append(partitions, kafka.Partition{Topic: topic, Index: int32(index)})
		}
	}
	g.lead(counts)

	taskOf := g.newNumbering(partitions)
	members := make([]claim, len(subscribers))
	for i, s := range subscribers {
		members[i] = claim{id: s.id, generation: s.generation, tasks: taskOf.tasksOf(s.partitions)}
	}
	shares := balance(members, taskOf.tasksOf(partitions))
	if g.config.Discover != nil {
		evenOut(shares, members, members)
	}
	g.applyMove(members, shares)
	assignments := make([]syncgroup.RequestAssignment, len(members))
	for i, m := range members {
		var share []kafka.Partition
		for _, p := range partitions {
			if slices.Contains(shares[m.id], taskOf(p)) {
				share = append(share, p)
			}
		}
		assignments[i] = syncgroup.RequestAssignment{MemberID: m.id, Assignment: encodeAssignment(share)}
	}
	return assignments, nil
}

func (g *Group) countPartitions(ctx context.Context, topics []string) (map[string]int, error) {
	if g.config.Discover != nil {
		return g.discoverCounts(ctx)
	}
	layouts, err := g.client.Layouts(ctx, topics)
	if err != nil {
		return nil, err
	}
	g.reportMissing(layouts)
	counts := map[string]int{}
	for topic, l := range layouts {
		counts[topic] = l.Partitions
	}
	return counts, nil
}

// lead notes how many partitions of each topic this member has assigned; nil says that it does not lead.
func (g *Group) lead(counts map[string]int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.counts = counts
	g.outdated = false
}

func encodeAssignment(share []kafka.Partition) []byte {
	var assignment kmsg.ConsumerMemberAssignment
	for _, p := range slices.SortedFunc(slices.Values(share), comparePartitions) {
		if n := len(assignment.Topics); n == 0 || assignment.Topics[n-1].Topic != p.Topic {
			assignment.Topics = append(assignment.Topics, kmsg.ConsumerMemberAssignmentTopic{Topic: p.Topic})
		}
		last := &assignment.Topics[len(assignment.Topics)-1]
		last.Partitions = append(last.Partitions, p.Index)
	}
	return assignment.AppendTo(nil)
}

func parseAssignment(encoded []byte) ([]kafka.Partition, error) {
	if len(encoded) == 0 {
		return nil, nil
	}
	var assignment kmsg.ConsumerMemberAssignment
	if err := assignment.ReadFrom(encoded); err != nil {
		return nil, fmt.Errorf("the group's assignment: %w", err)
	}
	var partitions []kafka.Partition
	for _, t := range assignment.Topics {
		for _, index := range t.Partitions {
			partitions = append(partitions, kafka.Partition{Topic: t.Topic, Index: index})
		}
	}
	slices.SortFunc(partitions, comparePartitions)
	return partitions, nil
}

func comparePartitions(a, b kafka.Partition) int {
	return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Index, b.Index))
}
