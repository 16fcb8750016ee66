package group

import (
	"cmp"
	"slices"
)

// A claim is the tasks that a member had in the last generation that it saw.
type claim struct {
	id         string // of the member
	generation int32
	tasks      []int32
}

// balance returns the tasks of each member, by its ID.
//
//  1. Tasks stay where they are, since uneven numbers may be what evens memory out. Of two claims to a task, the one
//     from the later generation wins.
//  2. Tasks without an owner go to the members that have fewest.
//  3. A member that kept no task takes from those that have most, until it has as many, give or take one.
func balance(members []claim, tasks []int32) map[string][]int32 {
	members = slices.SortedFunc(slices.Values(members), func(a, b claim) int {
		return cmp.Or(cmp.Compare(b.generation, a.generation), cmp.Compare(a.id, b.id))
	})
	free := slices.Clone(tasks)
	shares := map[string][]int32{}
	for _, m := range members {
		free = slices.DeleteFunc(free, func(task int32) bool {
			claimed := slices.Contains(m.tasks, task)
			if claimed {
				shares[m.id] = append(shares[m.id], task)
			}
			return claimed
		})
	}
	newcomers := slices.DeleteFunc(slices.Clone(members), func(m claim) bool { return len(shares[m.id]) > 0 })
	for _, task := range free {
		fewest := slices.MinFunc(members, byShare(shares)).id
		shares[fewest] = append(shares[fewest], task)
	}
	evenOut(shares, members, newcomers)
	return shares
}

func byShare(shares map[string][]int32) func(a, b claim) int {
	return func(a, b claim) int { return cmp.Compare(len(shares[a.id]), len(shares[b.id])) }
}

// evenOut lets some members take from those that have most, until they have as many, give or take one.
func evenOut(shares map[string][]int32, members, takers []claim) {
	for len(takers) > 0 {
		from := slices.MaxFunc(members, byShare(shares)).id
		to := slices.MinFunc(takers, byShare(shares)).id
		last := len(shares[from]) - 1
		if last <= len(shares[to]) {
			break
		}
		shares[to] = append(shares[to], shares[from][last])
		shares[from] = shares[from][:last]
	}
}
