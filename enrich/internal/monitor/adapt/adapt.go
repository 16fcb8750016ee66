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

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

const (
	uneven         = 0.8 // θ_d: of least to most memory
	moreProductive = 2   // θ_f: of the highest to the lowest productivity
	// A move costs a replay, so state that takes less than this share of its member's budget stays where it is.
	worthMoving = 0.5
	// A member with state on disk is full unless all of its state is less than this share of its budget.
	crowded = 0.8
	// It still overflows if this share is in memory. Below that, what is on disk is left from earlier.
	// No move fills its receiver beyond it.
	brimming = 0.85
)

// A Decision is one adaptation, or none. It is never both a move and a spill.
type Decision struct {
	Tasks      []int32 // move from From to To
	From, To   *status.Member
	SpillBytes int64 // From writes so many to disk
	Reason     string
}

// Decide applies lazy-disk, and if that finds nothing to move and active is set, active-disk.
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
	// The fullest member may have nothing that can move, and the emptiest no room. That must not hold up the others.
	for i := len(members) - 1; i > 0; i-- {
		for k := range i {
			if d := move(&members[i], &members[k]); d.Tasks != nil {
				return d
			}
		}
	}
	if !active {
		return Decision{}
	}
	slices.SortStableFunc(members, func(a, b status.Member) int { return cmp.Compare(productivity(&a), productivity(&b)) })
	return forceSpill(&members[0], &members[len(members)-1])
}

// forceSpill makes room only for a member that overflows, and only if a task of it would then move in.
func forceSpill(lowest, highest *status.Member) Decision {
	if productivity(highest) <= moreProductive*productivity(lowest) || !full(highest) || float64(highest.MemoryBytes()) < brimming*float64(highest.MemoryBudget) {
		return Decision{}
	}
	for _, share := range []float64{0.3, 0.5} {
		after := *lowest
		after.Tasks = slices.Clone(lowest.Tasks)
		for i := range after.Tasks {
			t := &after.Tasks[i]
			bytes := int64(share * float64(t.MemoryBytes))
			t.MemoryBytes -= bytes
			t.DiskBytes += bytes
		}
		if move(highest, &after).Tasks != nil {
			return Decision{From: lowest, SpillBytes: lowest.MemoryBytes() - after.MemoryBytes(),
				Reason: fmt.Sprintf("its state gives %.1f results a second for each MiB, and that of %s %.1f", productivity(lowest), highest.ID, productivity(highest))}
		}
	}
	return Decision{}
}

func full(m *status.Member) bool {
	return m.DiskBytes() > 0 && float64(m.MemoryBytes()+m.DiskBytes()) >= crowded*float64(m.MemoryBudget)
}

// productivity is that of all of a member's state. The paper divides its output rate by the number of
// partitions, which takes small tasks for unproductive ones.
func productivity(m *status.Member) (mean float64) {
	state := float64(max(1, m.MemoryBytes()+m.DiskBytes()))
	for _, t := range m.Tasks {
		mean += t.Productivity * float64(t.MemoryBytes+t.DiskBytes) / state
	}
	return mean
}

// movable reports whether a task has nothing on disk, and would not push better state there. A full member
// takes only what is clearly more productive than some of its own, so no task goes back and forth between two.
func movable(t status.Task, to *status.Member) bool {
	yields := func(own status.Task) bool {
		return own.MemoryBytes > 0 && t.Productivity > moreProductive*own.Productivity
	}
	return t.DiskBytes == 0 && t.MemoryBytes > 0 && (!full(to) || slices.ContainsFunc(to.Tasks, yields))
}

// move takes the most productive tasks that can move, for as long as each brings the total nearer to half the difference.
func move(from, to *status.Member) Decision {
	d := Decision{From: from, To: to}
	if bytes := float64(from.MemoryBytes()); float64(to.MemoryBytes()) >= uneven*bytes || bytes < worthMoving*float64(from.MemoryBudget) {
		return Decision{}
	}
	left := (from.MemoryBytes() - to.MemoryBytes()) / 2
	room := int64(brimming*float64(to.MemoryBudget)) - to.MemoryBytes()
	for _, t := range slices.SortedStableFunc(slices.Values(from.Tasks), func(a, b status.Task) int { return cmp.Compare(b.Productivity, a.Productivity) }) {
		// A task of nearly twice what is left would only turn the difference round, and come back next time.
		if movable(t, to) && t.MemoryBytes < left*7/4 && t.MemoryBytes < room {
			d.Tasks = append(d.Tasks, t.ID)
			left -= t.MemoryBytes
			room -= t.MemoryBytes
		}
	}
	if d.Tasks == nil {
		return Decision{}
	}
	d.Reason = fmt.Sprintf("%s has %s of join state in memory, and %s has %s", from.ID, bytesize.Format(from.MemoryBytes()), to.ID, bytesize.Format(to.MemoryBytes()))
	return d
}
