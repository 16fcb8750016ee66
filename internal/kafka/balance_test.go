package kafka

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestBalanceEvensOutForANewcomerAndMovesAsFewAsItCan(t *testing.T) {
	for seed := range uint64(2000) {
		r := rand.New(rand.NewPCG(seed, 0))
		members, tasks := make([]claimant, 1+r.IntN(5)), make([]int32, r.IntN(12))
		for i := range members {
			members[i] = claimant{id: fmt.Sprint(i), generation: r.Int32N(3), tasks: []int32{99}[:r.IntN(2)]} // 99 is gone
		}
		owned := make([]int, len(members))
		for task := range tasks {
			if tasks[task] = int32(task); r.IntN(4) > 0 {
				owner := r.IntN(1 + r.IntN(len(members)))
				members[owner].tasks, owned[owner] = append(members[owner].tasks, int32(task)), owned[owner]+1
			}
		}

		shares, least := balance(members, tasks), len(tasks)/len(members)
		newcomer := slices.ContainsFunc(members, func(m claimant) bool { return m.generation != members[0].generation })
		var all []int32
		var kept, keepable, large int
		for i, m := range members {
			share := shares[m.id]
			if all = append(all, share...); len(share) > max(least+1, owned[i]) || newcomer && (len(share) < least || len(share) > least+1) {
				t.Fatalf("%+v: uneven %v", members, shares)
			}
			kept += len(slices.DeleteFunc(slices.Clone(share), func(task int32) bool { return !slices.Contains(m.tasks, task) }))
			if !newcomer {
				keepable += owned[i]
			} else if keepable += min(owned[i], least); owned[i] > least {
				large++
			}
		}
		if keepable += min(large, len(tasks)%len(members)); kept != keepable || !slices.Equal(slices.Sorted(slices.Values(all)), tasks) {
			t.Fatalf("%+v: %v keeps %d tasks in place, want %d", members, shares, kept, keepable)
		}
	}
}

func TestOfTwoClaimsTheNewerWins(t *testing.T) {
	shares := balance([]claimant{{"away", 3, []int32{0}}, {"here", 5, []int32{0}}}, []int32{0})
	if len(shares["away"]) != 0 || len(shares["here"]) != 1 {
		t.Errorf("got %v", shares)
	}
}
