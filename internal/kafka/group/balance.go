package group

import (
	"cmp"
	"slices"

	"github.com/enrichd/enrichd/internal/kafka"
)

// A task is partitions that are never split between members: those of one number in all topics, or else all of them.

// TaskOf returns the number of a partition's task.
func (c Config) TaskOf(p kafka.Partition) int32 {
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

// balance leaves tasks where they are, since uneven numbers may be what evens memory out, and gives those without an owner to the
// members that have fewest. A member that has none then takes from those that have most, until it has as many give or take one.
// Where two members claim a task, the one that has been away loses.
func balance(members []claimant, tasks []int32) map[string][]int32 {
	members = slices.SortedFunc(slices.Values(members), func(a, b claimant) int {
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
	byShare := func(a, b claimant) int { return cmp.Compare(len(shares[a.id]), len(shares[b.id])) }
	newcomers := slices.DeleteFunc(slices.Clone(members), func(m claimant) bool { return len(shares[m.id]) > 0 })
	for _, task := range free {
		fewest := slices.MinFunc(members, byShare).id
		shares[fewest] = append(shares[fewest], task)
	}
	for len(newcomers) > 0 {
		from := slices.MaxFunc(members, byShare).id
		to := slices.MinFunc(newcomers, byShare).id
		last := len(shares[from]) - 1
		if last <= len(shares[to]) {
			break
		}
		shares[from], shares[to] = shares[from][:last], append(shares[to], shares[from][last])
	}
	return shares
}

// Move starts a rebalance that gives some tasks to a member. Only the group's leader can, and it reports whether this is it.
func (g *Group) Move(tasks []int32, to string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.counts == nil {
		return false
	}
	g.move = move{tasks, to, g.member.generation}
	g.outdated = true
	g.wake()
	return true
}

// MemberID returns what the group knows this member by.
func (g *Group) MemberID() string { return g.membership().id }

type move struct {
	tasks      []int32
	to         string
	generation int32 // in which it was decided
}

// takeMove applies the move that is pending to some shares, if its member is still there and no other leader has assigned since.
func (g *Group) takeMove(members []claimant, shares map[string][]int32) {
	g.mu.Lock()
	m := g.move
	generation := g.member.generation
	g.move = move{}
	g.mu.Unlock()
	if m.generation != generation || !slices.ContainsFunc(members, func(c claimant) bool { return c.id == m.to }) {
		return
	}
	for id, share := range shares {
		shares[id] = slices.DeleteFunc(share, func(task int32) bool { return slices.Contains(m.tasks, task) })
	}
	shares[m.to] = append(shares[m.to], m.tasks...)
}
