//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kadm"
)

// replicasLedBy returns all brokers, with one of them first.
func replicasLedBy(leader int32) (replicas []int32) {
	for i := range int32(brokers) {
		replicas = append(replicas, (leader+i)%brokers)
	}
	return replicas
}

// place moves a partition to some replicas, and waits until they are in sync and the first knows that it leads.
func (s *servers) place(ctx context.Context, p partition, replicas []int32) error {
	admin := kadm.NewClient(s.client)
	var assignment kadm.AlterPartitionAssignmentsReq
	assignment.Assign(p.topic, p.index, replicas)
	err := retry(ctx, fmt.Sprint("the reassignment of ", p), func() error {
		assigned, err := admin.AlterPartitionAssignments(ctx, assignment)
		return cmp.Or(err, assigned.Error())
	})
	if err != nil {
		return err
	}
	var election kadm.TopicsSet
	election.Add(p.topic, p.index)
	return retry(ctx, fmt.Sprint(p, " to move to ", replicas), func() error {
		view, err := s.describe(ctx, replicas[0], p)
		if err != nil {
			return err
		}
		if view.Leader == replicas[0] && slices.Equal(view.Replicas, replicas) && len(view.ISR) == len(replicas) {
			return nil
		}
		_, err = admin.ElectLeaders(ctx, kadm.ElectPreferredReplica, election)
		return cmp.Or(err, fmt.Errorf("%d leads, and of %v, %v are in sync", view.Leader, view.Replicas, view.ISR))
	})
}

// describe returns one broker's view of a partition.
func (s *servers) describe(ctx context.Context, broker int32, p partition) (kadm.PartitionDetail, error) {
	meta, err := metadata(ctx, s.kafka.Addrs()[broker], []string{p.topic})
	view, known := meta.Topics[p.topic].Partitions[p.index]
	if err == nil && !known {
		err = fmt.Errorf("broker %d does not know %v", broker, p)
	}
	return view, err
}

// end asks a partition's leader for the offset after the last record that can be fetched.
func (s *servers) end(ctx context.Context, p partition) (int64, error) {
	ends, err := kadm.NewClient(s.client).ListEndOffsets(ctx, p.topic)
	end, _ := ends.Lookup(p.topic, p.index)
	return end.Offset, cmp.Or(err, ends.Error())
}
