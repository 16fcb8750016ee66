package kafka

import (
	"cmp"
	"maps"
	"slices"
)

// A task is partitions that are never split between members: those of one number in all topics, or else all of them.

// TaskOf returns the number of a partition's task.
func (c GroupConfig) TaskOf(p Partition) int32 {
	if c.OneTask {
		return 0
	}
	return p.Index
}

// A claimant is a member, with the tasks that it had in the last generation that it saw.
type claimant struct {
	id         string
	generation int32
	tasks      []int32
}

// balance gives every member as many tasks as any other, give or take one, and moves as few as that allows.
// Where two members claim a task, the one that has been away loses.
func balance(members []claimant, tasks []int32) map[string][]int32 {
	members = slices.SortedFunc(slices.Values(members), func(a, b claimant) int {
		return cmp.Or(cmp.Compare(b.generation, a.generation), cmp.Compare(len(b.tasks), len(a.tasks)), cmp.Compare(a.id, b.id))
	})
	free, shares := map[int32]bool{}, map[string][]int32{}
	for _, task := range tasks {
		free[task] = true
	}
	quota := func(rank int) int { return (len(tasks) + len(members) - 1 - rank) / len(members) }
	for _, fill := range []bool{false, true} {
		for rank, m := range members {
			wanted := m.tasks
			if fill {
				wanted = slices.Sorted(maps.Keys(free))
			}
			for _, task := range wanted {
				if free[task] && len(shares[m.id]) < quota(rank) {
					shares[m.id] = append(shares[m.id], task)
					delete(free, task)
				}
			}
		}
	}
	return shares
}
