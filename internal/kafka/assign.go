package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/joingroup"
	"github.com/segmentio/kafka-go/protocol/syncgroup"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const watchInterval = 2 * time.Second

// balancer shares the partitions among the members.
var balancer kafkago.GroupBalancer = kafkago.RangeGroupBalancer{}

func (g *Group) subscription() joingroup.RequestProtocol {
	subscription := kmsg.ConsumerMemberMetadata{Topics: slices.Compact(slices.Sorted(slices.Values(g.config.Topics)))}
	return joingroup.RequestProtocol{Name: balancer.ProtocolName(), Metadata: subscription.AppendTo(nil)}
}

// assign is the leader's part of a rebalance. A topic that is missing is left
// out until watch sees it.
func (g *Group) assign(ctx context.Context, joined []joingroup.ResponseMember) ([]syncgroup.RequestAssignment, error) {
	var members []kafkago.GroupMember
	var topics []string
	for _, m := range joined {
		var subscription kmsg.ConsumerMemberMetadata
		if err := subscription.ReadFrom(m.Metadata); err != nil {
			return nil, fmt.Errorf("the subscription of member %s: %w", m.MemberID, err)
		}
		members = append(members, kafkago.GroupMember{ID: m.MemberID, Topics: subscription.Topics, UserData: subscription.UserData})
		topics = append(topics, subscription.Topics...)
	}
	layouts, err := g.client.metadata(ctx, topics)
	if err != nil {
		return nil, err
	}
	g.reportMissing(layouts)
	counts := make(map[string]int)
	var partitions []kafkago.Partition
	for topic, l := range layouts {
		counts[topic] = l.Partitions
		for index := range l.Partitions {
			partitions = append(partitions, kafkago.Partition{Topic: topic, ID: index})
		}
	}
	g.lead(counts)

	shares := balancer.AssignGroups(members, partitions)
	assignments := make([]syncgroup.RequestAssignment, len(members))
	for i, m := range members {
		assignments[i] = syncgroup.RequestAssignment{MemberID: m.ID, Assignment: encodeAssignment(shares[m.ID])}
	}
	return assignments, nil
}

func (g *Group) lead(counts map[string]int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.counts, g.outdated = counts, false
}

// watch reports missing topics, and has the leader start a rebalance when a topic
// has other partitions than were assigned. One that vanishes stays assigned, so
// that its feeds can tell whether it comes back as the same topic.
func (g *Group) watch(ctx context.Context) {
	g.mu.Lock()
	topics := slices.AppendSeq(slices.Clone(g.config.Topics), maps.Keys(g.counts))
	g.mu.Unlock()
	layouts, err := g.client.metadata(ctx, topics)
	if err != nil {
		return // the heartbeats report an outage
	}
	g.reportMissing(layouts)

	g.mu.Lock()
	defer g.mu.Unlock()
	for topic, count := range g.counts {
		if now := layouts[topic].Partitions; now > 0 && now != count {
			g.outdated = true
			signal(g.beatNow)
		}
	}
}

func (g *Group) reportMissing(layouts map[string]layout) {
	var err error
	for _, topic := range g.config.Topics {
		err = errors.Join(err, layouts[topic].err)
	}
	if err != nil {
		g.missing.Failed(err)
	} else {
		g.missing.Over()
	}
}

func encodeAssignment(share map[string][]int) []byte {
	var assignment kmsg.ConsumerMemberAssignment
	for topic, indexes := range share {
		t := kmsg.ConsumerMemberAssignmentTopic{Topic: topic}
		for _, index := range indexes {
			t.Partitions = append(t.Partitions, int32(index))
		}
		assignment.Topics = append(assignment.Topics, t)
	}
	return assignment.AppendTo(nil)
}

func parseAssignment(wire []byte) ([]Partition, error) {
	if len(wire) == 0 {
		return nil, nil
	}
	var assignment kmsg.ConsumerMemberAssignment
	if err := assignment.ReadFrom(wire); err != nil {
		return nil, fmt.Errorf("the group's assignment: %w", err)
	}
	var partitions []Partition
	for _, t := range assignment.Topics {
		for _, index := range t.Partitions {
			partitions = append(partitions, Partition{t.Topic, index})
		}
	}
	slices.SortFunc(partitions, comparePartitions)
	return partitions, nil
}

func comparePartitions(a, b Partition) int {
	return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Index, b.Index))
}
