//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
)

const (
	// firstBroker is the first in the pipeline's list of brokers.
	firstBroker int32 = brokers - 1

	// The leader of this topic's only partition coordinates the group.
	groupsTopic = "__consumer_offsets"
)

// mortalBroker chooses any but node 0, which is the controller.
func mortalBroker(inj injection) int32 { return int32(1 + inj.choice/partitions%(brokers-1)) }

// involve makes a broker lead a partition of each topic, which it returns, and every other time coordinate the group.
func (r *round) involve(ctx context.Context, inj injection, broker int32) ([]partition, error) {
	if _, err := r.working(ctx, inj); err != nil {
		return nil, err
	}
	var led []partition
	for _, topic := range r.allTopics() {
		led = append(led, partition{topic, int32(inj.choice % partitions)})
	}
	if inj.choice/(partitions*brokers)%2 == 0 {
		led = append(led, partition{groupsTopic, 0})
	}
	r.log.Info("moving leaders", "broker", broker, "partitions", fmt.Sprint(led))
	for _, p := range led {
		if err := r.place(ctx, p, replicasLedBy(broker)); err != nil {
			return nil, err
		}
	}
	_, err := r.working(ctx, inj)
	return led, err
}

// killBroker keeps a partition's leader down until the others have dropped it and rows are committed without it.
func (r *round) killBroker(ctx context.Context, inj injection) (bool, error) {
	victim := mortalBroker(inj)
	if _, err := r.involve(ctx, inj, victim); err != nil {
		return false, err
	}
	if err := r.kafka.Crash(int(victim)); err != nil {
		return false, err
	}
	err := r.awaitDropped(ctx, victim)
	if err == nil {
		err = r.awaitNewRecords(ctx, "without a dead broker")
	}
	if err != nil {
		return false, err
	}
	if err := r.kafka.Start(int(victim)); err != nil {
		return false, err
	}
	return true, r.awaitInSync(ctx)
}

// killController kills the node that is the only controller, while it leads a partition. Nobody can elect another
// leader, so the pipeline need go on only once the node is back.
func (r *round) killController(ctx context.Context, inj injection) (bool, error) {
	if _, err := r.involve(ctx, inj, controller); err != nil {
		return false, err
	}
	if err := r.kafka.Crash(controller); err != nil {
		return false, err
	}
	sleep(ctx, inj.hold)
	if err := r.kafka.Start(controller); err != nil {
		return false, err
	}
	if err := r.awaitNewRecords(ctx, "once the controller is back"); err != nil {
		return false, err
	}
	return true, r.awaitInSync(ctx)
}

// isolateBroker cuts the first broker off from the controller, until every partition has gone on without it.
// The broker keeps answering clients, and telling them that it leads.
func (r *round) isolateBroker(ctx context.Context, inj injection) (bool, error) {
	led, err := r.involve(ctx, inj, firstBroker)
	if err != nil {
		return false, err
	}
	r.kafka.Isolate(int(firstBroker))
	if err := r.awaitDropped(ctx, firstBroker); err != nil {
		return false, err
	}
	if err := r.awaitNewRecords(ctx, "beside an isolated broker"); err != nil {
		return false, err
	}
	itsView, itsErr := r.describe(ctx, firstBroker, led[0])
	trueView, trueErr := r.describe(ctx, controller, led[0])
	misleads := itsErr == nil && trueErr == nil && itsView.Leader == firstBroker && trueView.Leader != firstBroker
	r.kafka.Rejoin(int(firstBroker))
	return misleads, r.awaitInSync(ctx)
}

// removeLeader leaves a partition one replica, and cuts that off from enrichd and the controller. It lasts until the
// other partitions have gone on, and the stall is so long that /readyz must say 503, and does.
// The broker is not killed: Kafka 4.4 was seen not to elect an only replica again after an unclean restart.
func (r *round) removeLeader(ctx context.Context, inj injection) (bool, error) {
	owner, err := r.busiest(ctx, inj)
	if err != nil {
		return false, err
	}
	chosen := owner.Partitions[inj.choice%len(owner.Partitions)]
	orphan := partition{chosen.Topic, chosen.Partition}
	victim := mortalBroker(inj)
	if err := r.place(ctx, orphan, []int32{victim}); err != nil {
		return false, err
	}
	proxy := r.kafka.Proxies()[victim]
	proxy.Refuse()
	proxy.Cut()
	if err := r.awaitAppend(ctx, orphan); err != nil { // which enrichd cannot fetch, so that a record is due
		return false, err
	}
	r.kafka.Isolate(int(victim))
	err = await(ctx, fmt.Sprint(orphan, " to have no leader"), func() bool {
		view, err := r.describe(ctx, controller, orphan)
		return err == nil && view.Leader < 0
	})
	if err != nil {
		return false, err
	}
	r.log.Info("no leader", "partition", orphan.String())
	if err := r.awaitNewRecords(ctx, "beside a partition without a leader", r.joinedWith(orphan)...); err != nil {
		return false, err
	}
	err = await(ctx, fmt.Sprint("/readyz to report ", orphan), func() bool {
		at := r.progress.all()[orphan]
		return at.stalled >= reportedAfter && at.reported
	})
	if err != nil {
		return false, err
	}
	r.kafka.Rejoin(int(victim))
	proxy.Accept()
	if err := r.awaitNewRecords(ctx, "once the leader is back"); err != nil {
		return false, err
	}
	if err := r.place(ctx, orphan, replicasLedBy(victim)); err != nil {
		return false, err
	}
	return true, r.awaitInSync(ctx)
}

// busiest waits for commits, and returns the instance with the most partitions, where one could hold up another.
func (r *round) busiest(ctx context.Context, inj injection) (snapshot, error) {
	owner, err := r.working(ctx, inj)
	for _, seen := range r.snapshots() {
		if len(seen.Partitions) > len(owner.Partitions) {
			owner = seen
		}
	}
	return owner, err
}

// awaitAppend waits until a partition has a record that it has not got now.
func (r *round) awaitAppend(ctx context.Context, p partition) error {
	// The broker may already have more than it has acknowledged, so its end is asked for.
	var end int64
	err := retry(ctx, fmt.Sprint("the end of ", p), func() (err error) {
		end, err = r.end(ctx, p)
		return err
	})
	if err != nil {
		return err
	}
	return await(ctx, fmt.Sprint("a new record in ", p), func() bool { return r.progress.all()[p].end > end })
}

// joinedWith returns the partitions that are in one task with p, and so rightly wait for it.
func (r *round) joinedWith(p partition) (task []partition) {
	for other := range r.progress.all() {
		if r.oneTask || other.index == p.index {
			task = append(task, other)
		}
	}
	return task
}

func (r *round) awaitDropped(ctx context.Context, broker int32) error {
	return await(ctx, fmt.Sprint("the cluster to drop broker ", broker), func() bool {
		meta, err := metadata(ctx, r.kafka.Addrs()[controller], r.topics)
		return err == nil && !slices.Contains(meta.Brokers.NodeIDs(), broker)
	})
}

func (r *round) awaitInSync(ctx context.Context) error {
	topics := append(r.allTopics(), groupsTopic)
	return retry(ctx, "a broker to catch up", func() error { return r.inSync(ctx, topics) })
}
