package group

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestBalanceMovesTasksOnlyToNewcomers(t *testing.T) {
	for seed := range uint64(2000) {
		r := rand.New(rand.NewPCG(seed, 0))
		members := make([]claim, 1+r.IntN(5))
		tasks := make([]int32, r.IntN(12))
		for i := range members {
			members[i] = claim{id: fmt.Sprint(i), generation: r.Int32N(3), tasks: []int32{99}[:r.IntN(2)]} // 99 is gone
		}
		owned := make([]int, len(members))
		for task := range tasks {
			tasks[task] = int32(task)
			if r.IntN(4) > 0 {
				owner := r.IntN(1 + r.IntN(len(members)))
				members[owner].tasks = append(members[owner].tasks, int32(task))
				owned[owner]++
			}
		}

		shares := balance(members, tasks)
		var all []int32
		var most int
		for _, share := range shares {
			all = append(all, share...)
			most = max(most, len(share))
		}
		if !slices.Equal(slices.Sorted(slices.Values(all)), tasks) {
			t.Fatalf("%+v: %v are not the tasks %v", members, shares, tasks)
		}
		for i, m := range members {
			share := shares[m.id]
			if owned[i] == 0 && len(share) < most-1 {
				t.Fatalf("%+v: %v leaves the newcomer %s short", members, shares, m.id)
			}
			for k, other := range members {
				taken := k != i && slices.ContainsFunc(share, func(task int32) bool { return slices.Contains(other.tasks, task) })
				if taken && (owned[i] > 0 || len(share) > len(shares[other.id])) {
					t.Fatalf("%+v: %v moves a task from %s to %s without need", members, shares, other.id, m.id)
				}
			}
		}
	}
}

func TestAMoveIsDroppedAfterAnotherLeadersAssignment(t *testing.T) {
	for generation, want := range map[int32]int{4: 1, 5: 0} {
		g := &Group{move: move{[]int32{1}, "b", 4}, member: membership{generation: generation}}
		shares := map[string][]int32{"a": {0, 1}}
		g.applyMove([]claim{{id: "a"}, {id: "b"}}, shares)
		if len(shares["b"]) != want {
			t.Errorf("in generation %d: got %v", generation, shares)
		}
	}
}

func TestOfTwoClaimsTheNewerWins(t *testing.T) {
	shares := balance([]claim{{"away", 3, []int32{0}}, {"here", 5, []int32{0}}}, []int32{0})
	if len(shares["away"]) != 0 || len(shares["here"]) != 1 {
		t.Errorf("got %v", shares)
	}
}
