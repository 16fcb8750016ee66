package kafka

import (
	"cmp"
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
		return cmp.Or(cmp.Compare(b.generation, a.generation), cmp.Compare(a.id, b.id))
	})
	free, shares := slices.Clone(tasks), map[string][]int32{}
	for _, m := range members {
		free = slices.DeleteFunc(free, func(task int32) bool {
			claimed := slices.Contains(m.tasks, task)
			if claimed {
				shares[m.id] = append(shares[m.id], task)
			}
			return claimed
		})
	}
	// Those that have most get the larger quotas.
	slices.SortStableFunc(members, func(a, b claimant) int { return cmp.Compare(len(shares[b.id]), len(shares[a.id])) })
	for rank, m := range members {
		quota, share := (len(tasks)+len(members)-1-rank)/len(members), shares[m.id]
		if lacking := quota - len(share); lacking > 0 {
			shares[m.id], free = append(share, free[:lacking]...), free[lacking:]
		} else {
			shares[m.id], free = share[:quota], append(free, share[quota:]...)
		}
	}
	return shares
}
