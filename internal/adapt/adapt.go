// Package adapt decides when the tasks of a co-partitioned stream join move between instances, and when one spills to make
// room for another's: the lazy-disk and active-disk strategies of Liu and Rundensteiner.
//
// Every instance decides alike from what all have reported, and does its own part. There is no protocol: a move is
// a rebalance of the consumer group, and the receiver rebuilds the state by replay.
package adapt

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/bytesize"
	"github.com/enrichd/enrichd/internal/status"
)

const (
	uneven         = 0.8 // θ_d: of least to most memory
	moreProductive = 2   // θ_f: of the highest to the lowest output rate
	// A move costs a replay, so state that takes less than this share of its member's budget stays where it is.
	worthMoving = 0.25
	// Room is made only for a member that has used this share of its budget. It is enough to make memory uneven.
	crowded     = 0.6
	forcedSpill = 0.3
)

// A Decision is one adaptation, or none. It is never both a move and a spill.
type Decision struct {
	Tasks      []int32 // move from From to To
	From, To   *status.Member
	SpillBytes int64 // From writes so many to disk
	Reason     string
}

// Decide applies lazy-disk, and if that finds memory even and active is set, active-disk.
func Decide(members []status.Member, active bool) Decision {
	rebuilding := func(m status.Member) bool {
		return slices.ContainsFunc(m.Tasks, func(t status.Task) bool { return t.Replaying })
	}
	if len(members) < 2 || slices.ContainsFunc(members, rebuilding) {
		return Decision{}
	}
	members = slices.SortedFunc(slices.Values(members), func(a, b status.Member) int {
		return cmp.Or(cmp.Compare(a.MemoryBytes(), b.MemoryBytes()), cmp.Compare(a.ID, b.ID))
	})
	least, most := &members[0], &members[len(members)-1]
	if float64(least.MemoryBytes()) < uneven*float64(most.MemoryBytes()) {
		return move(most, least)
	}
	if !active {
		return Decision{}
	}
	slices.SortStableFunc(members, func(a, b status.Member) int { return cmp.Compare(outputRate(&a), outputRate(&b)) })
	lowest, highest := &members[0], &members[len(members)-1]
	if outputRate(highest) <= moreProductive*outputRate(lowest) || float64(highest.MemoryBytes()) < crowded*float64(highest.MemoryBudget) ||
		len(highest.Tasks) < 2 || !slices.ContainsFunc(highest.Tasks, movable) {
		return Decision{}
	}
	return Decision{From: lowest, SpillBytes: int64(forcedSpill * float64(lowest.MemoryBytes())),
		Reason: fmt.Sprintf("its tasks give %.0f results a second each, and those of %s %.0f", outputRate(lowest), highest.ID, outputRate(highest))}
}

// outputRate is the paper's: results in a second for each unit of state that can move.
func outputRate(m *status.Member) (rate float64) {
	for _, t := range m.Tasks {
		rate += t.ResultRate / float64(len(m.Tasks))
	}
	return rate
}

func movable(t status.Task) bool { return t.DiskBytes == 0 && t.MemoryBytes > 0 }

// move takes the most productive tasks that have nothing on disk, for as long as each brings the total nearer to half the difference.
func move(from, to *status.Member) Decision {
	d := Decision{From: from, To: to}
	if float64(from.MemoryBytes()) < worthMoving*float64(from.MemoryBudget) {
		return Decision{}
	}
	left, room := (from.MemoryBytes()-to.MemoryBytes())/2, to.MemoryBudget-to.MemoryBytes()
	for _, t := range slices.SortedStableFunc(slices.Values(from.Tasks), func(a, b status.Task) int { return cmp.Compare(b.Productivity, a.Productivity) }) {
		// A task of nearly twice what is left would only turn the difference round, and come back next time.
		if movable(t) && t.MemoryBytes < left*7/4 && t.MemoryBytes < room {
			d.Tasks, left, room = append(d.Tasks, t.ID), left-t.MemoryBytes, room-t.MemoryBytes
		}
	}
	if d.Tasks == nil {
		return Decision{}
	}
	d.Reason = fmt.Sprintf("%s has %s of join state in memory, and %s has %s", from.ID, bytesize.Format(from.MemoryBytes()), to.ID, bytesize.Format(to.MemoryBytes()))
	return d
}
