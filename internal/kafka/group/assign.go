package group

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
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

// parseSubscriptions returns the members' claims, and all their topics.
func (g *Group) parseSubscriptions(joined []joingroup.ResponseMember) (claims []claim, topics []string, err error) {
	for _, m := range joined {
		var subscription kmsg.ConsumerMemberMetadata
		if err := subscription.ReadFrom(m.Metadata); err != nil {
			return nil, nil, fmt.Errorf("the subscription of member %s: %w", m.MemberID, err)
		}
		c := claim{id: m.MemberID}
		if data := subscription.UserData; len(data) > 4 {
			had, _ := parseAssignment(data[4:]) // a claim that cannot be read is none
			c.generation = int32(binary.BigEndian.Uint32(data))
			c.tasks = g.tasksOf(had)
		}
		claims = append(claims, c)
		topics = append(topics, subscription.Topics...)
	}
	return claims, topics, nil
}

func (g *Group) tasksOf(partitions []kafka.Partition) (tasks []int32) {
	for _, p := range partitions {
		tasks = append(tasks, g.config.TaskOf(p))
	}
	return slices.Compact(slices.Sorted(slices.Values(tasks)))
}

// assign is the leader's part of a rebalance. A topic that is missing is left
// out until watch sees it.
func (g *Group) assign(ctx context.Context, joined []joingroup.ResponseMember) ([]syncgroup.RequestAssignment, error) {
	members, topics, err := g.parseSubscriptions(joined)
	if err != nil {
		return nil, err
	}
	layouts, err := g.client.Layouts(ctx, topics)
	if err != nil {
		return nil, err
	}
	g.reportMissing(layouts)
	counts := make(map[string]int)
	var partitions []kafka.Partition
	for topic, l := range layouts {
		counts[topic] = l.Partitions
		for index := range l.Partitions {
			partitions = append(partitions, kafka.Partition{Topic: topic, Index: int32(index)})
		}
	}
	g.lead(counts)

	shares := balance(members, g.tasksOf(partitions))
	g.applyMove(members, shares)
	assignments := make([]syncgroup.RequestAssignment, len(members))
	for i, m := range members {
		var share []kafka.Partition
		for _, p := range partitions {
			if slices.Contains(shares[m.id], g.config.TaskOf(p)) {
				share = append(share, p)
			}
		}
		assignments[i] = syncgroup.RequestAssignment{MemberID: m.id, Assignment: encodeAssignment(share)}
	}
	return assignments, nil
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
