package group

import "slices"

// Move starts a rebalance that gives some tasks to a member. Only the group's leader can do that; any other member
// returns false.
func (g *Group) Move(tasks []int32, to string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.counts == nil || g.config.Discover != nil {
		return false
	}
	g.move = move{tasks: tasks, to: to, generation: g.member.generation}
	g.outdated = true
	g.wake()
	return true
}

// A move is a call of Move that the next rebalance has yet to carry out.
type move struct {
	tasks      []int32
	to         string
	generation int32 // in which it was decided
}

// applyMove changes shares by the pending move, if its member is still there and no other leader has assigned since.
func (g *Group) applyMove(members []claim, shares map[string][]int32) {
	g.mu.Lock()
	m := g.move
	generation := g.member.generation
	g.move = move{}
	g.mu.Unlock()
	if m.generation != generation || !slices.ContainsFunc(members, func(c claim) bool { return c.id == m.to }) {
		return
	}
	for id, share := range shares {
		shares[id] = slices.DeleteFunc(share, func(task int32) bool { return slices.Contains(m.tasks, task) })
	}
	shares[m.to] = append(shares[m.to], m.tasks...)
}
