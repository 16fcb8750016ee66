// Package access finds out whether a pipeline could use a Kafka cluster: whether the brokers answer at the addresses
// that they advertise, and whether the ACLs allow its requests.
//
// It sends the kinds of request that a pipeline sends, since only those are sure to meet the same rules, be they ACLs,
// roles or IAM policies. A broker authorizes a request before it looks at the rest, so each is made to fail after that:
//
//   - A fetch starts beyond the end of the log, and reads nothing.
//   - A produce request holds no batch, and writes nothing.
//   - A heartbeat comes from a member that the group does not have, and starts no rebalance.
package access

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/util/backoff"
)

// electionTime is how long a missing leader or coordinator is waited for. A new topic or cluster needs a moment.
const electionTime = 3 * time.Second

// Needs are what a pipeline does with a cluster.
type Needs struct {
	Read, Write []string // topics
	Group       string
}

// A Finding is something that would hold a pipeline up.
type Finding struct {
	Topic   string // empty if it concerns a broker or the group
	Message string

	electing bool // it may be over in a moment
}

// Try returns what stands in the way of the needs. An error means that the cluster could not be asked.
func Try(ctx context.Context, client *conn.Client, needs Needs) ([]Finding, error) {
	deadline := time.Now().Add(electionTime)
	for attempt := 0; ; attempt++ {
		findings, err := tryOnce(ctx, client, needs)
		electing := slices.ContainsFunc(findings, func(f Finding) bool { return f.electing })
		if !electing || time.Now().After(deadline) {
			return findings, err
		}
		if err := backoff.Wait(ctx, attempt); err != nil {
			return nil, err
		}
	}
}

// A duty is something that one broker must do for the pipeline.
type duty struct {
	what string // continues "the broker ..."
	try  func(context.Context, *conn.Broker) []Finding
}

// A trial gathers the duties of the brokers, and what is wrong before any is tried.
type trial struct {
	client   *conn.Client
	cluster  conn.Cluster
	duties   map[string][]duty // by address
	findings []Finding
}

func tryOnce(ctx context.Context, client *conn.Client, needs Needs) ([]Finding, error) {
	cluster, err := client.Cluster(ctx)
	if err != nil {
		return nil, err
	}
	layouts, err := client.Layouts(ctx, slices.Concat(needs.Read, needs.Write))
	if err != nil {
		return nil, err
	}
	t := &trial{client: client, cluster: cluster, duties: map[string][]duty{}}
	t.findSharedAddresses()
	for _, topic := range needs.Read {
		t.addLeaders(topic, layouts[topic], tryReading)
	}
	for _, topic := range needs.Write {
		t.addLeaders(topic, layouts[topic], tryWriting)
	}
	t.addCoordinator(ctx, needs.Group)

	addresses := slices.Sorted(maps.Keys(t.duties))
	byBroker := make([][]Finding, len(addresses))
	var brokers sync.WaitGroup
	for i, address := range addresses {
		brokers.Go(func() { byBroker[i] = t.tryBroker(ctx, address) })
	}
	brokers.Wait()
	for _, f := range slices.Concat(byBroker...) {
		if !slices.Contains(t.findings, f) { // each leader of a topic denies alike
			t.findings = append(t.findings, f)
		}
	}
	return t.findings, ctx.Err()
}

func (t *trial) findSharedAddresses() {
	advertised := t.cluster.Advertised
	for i := 1; i < len(advertised); i++ {
		f := Finding{Message: fmt.Sprintf(
			"several Kafka brokers advertise %s; each needs an address of its own in advertised.listeners", advertised[i])}
		if advertised[i] == advertised[i-1] && !slices.Contains(t.findings, f) {
			t.findings = append(t.findings, f)
		}
	}
}

// A leaderTrial tries a request on partitions of a topic that a broker should lead.
type leaderTrial func(ctx context.Context, b *conn.Broker, topic string, partitions []int32) []Finding

func (t *trial) addLeaders(topic string, layout conn.Layout, try leaderTrial) {
	if layout.Err != nil {
		t.findings = append(t.findings, Finding{Topic: topic, Message: layout.Err.Error(), electing: true})
		return
	}
	led := map[string][]int32{}
	var leaderless []int32
	for index := range int32(layout.Partitions) {
		if leader, err := layout.Leader(index); err == nil {
			led[leader] = append(led[leader], index)
		} else {
			leaderless = append(leaderless, index)
		}
	}
	if leaderless != nil {
		message := fmt.Sprintf("there is no leader for %s; those records wait until a broker with a replica is back",
			describe(topic, leaderless))
		t.findings = append(t.findings, Finding{Topic: topic, Message: message, electing: true})
	}
	for leader, partitions := range led {
		t.duties[leader] = append(t.duties[leader], duty{
			what: "leads " + describe(topic, partitions),
			try:  func(ctx context.Context, b *conn.Broker) []Finding { return try(ctx, b, topic, partitions) },
		})
	}
}

func (t *trial) addCoordinator(ctx context.Context, group string) {
	coordinator, err := t.client.Coordinator(ctx, group)
	switch {
	case errors.Is(err, conn.ErrDenied):
		t.findings = append(t.findings, groupDenied(group))
	case err != nil:
		message := fmt.Sprintf("the group %q has no coordinator (%v); a broker is down, "+
			"or there are fewer brokers than offsets.topic.replication.factor, which is 3 by default "+
			"(in Docker, set KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR=1 on a single broker)", group, err)
		t.findings = append(t.findings, Finding{Message: message, electing: true})
	default:
		t.duties[coordinator] = append(t.duties[coordinator], duty{
			what: fmt.Sprintf("coordinates the group %q", group),
			try:  func(ctx context.Context, b *conn.Broker) []Finding { return tryGroup(ctx, b, group) },
		})
	}
}

func (t *trial) tryBroker(ctx context.Context, address string) (findings []Finding) {
	duties := t.duties[address]
	if err := reach(ctx, t.client, t.cluster, address); err != nil {
		var roles []string
		for _, d := range duties {
			roles = append(roles, d.what)
		}
		return []Finding{{Message: fmt.Sprintf("the Kafka broker that %s cannot be used at its advertised address (%v). "+
			"Unless it is down for now, %s", strings.Join(roles, " and "), err, advice(t.cluster, address, err))}}
	}
	for _, d := range duties {
		findings = append(findings, d.try(ctx, t.client.Broker(address))...)
	}
	return findings
}

// describe gives `partitions 0, 2 of topic "sales"`, and only the number of many.
func describe(topic string, partitions []int32) string {
	const mostListed = 8
	if len(partitions) == 1 {
		return fmt.Sprintf("partition %d of topic %q", partitions[0], topic)
	}
	if len(partitions) > mostListed {
		return fmt.Sprintf("%d partitions of topic %q", len(partitions), topic)
	}
	var numbers []string
	for _, index := range slices.Sorted(slices.Values(partitions)) {
		numbers = append(numbers, strconv.Itoa(int(index)))
	}
	return fmt.Sprintf("partitions %s of topic %q", strings.Join(numbers, ", "), topic)
}
