// Package adapt decides when the tasks of a co-partitioned stream join move between instances, and when one spills to
// make room for another's: the lazy-disk and active-disk strategies of Liu and Rundensteiner.
//
// Every instance decides alike from what all have reported, and does its own part. There is no protocol: a move is
// a rebalance of the consumer group, and the receiver rebuilds the state from the topics.
package adapt

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

const (
	// θ_d: tasks move only if the receiver has less than this share of the sender's bytes in memory.
	unevenRatio = 0.8
	// θ_f: state is clearly more productive than other state if it is more than so many times as productive.
	productivityRatio = 2
)

// Shares of a member's memory budget.
const (
	// A move costs a rebuild, so a member with less than this in memory keeps its tasks.
	minShareToMove = 0.5
	// A member with state on disk is full unless all of its state is less than this.
	fullShare = 0.8
	// A full member overflows if it has this much in memory. With less, what it has on disk is left from earlier.
	// No move fills its receiver beyond it.
	overflowShare = 0.85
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
	slices.SortStableFunc(members, func(a, b status.Member) int {
		return cmp.Compare(productivity(&a), productivity(&b))
	})
	return forceSpill(&members[0], &members[len(members)-1])
}

// forceSpill makes room only for a member that overflows, and only if a task of it would then move in.
func forceSpill(lowest, highest *status.Member) Decision {
	if productivity(highest) <= productivityRatio*productivity(lowest) || !overflows(highest) {
		return Decision{}
	}
	for _, share := range []float64{0.3, 0.5} {
		after := afterSpill(lowest, share)
		if move(highest, after).Tasks == nil {
			continue
		}
		return Decision{
			From:       lowest,
			SpillBytes: lowest.MemoryBytes() - after.MemoryBytes(),
			Reason: fmt.Sprintf("its state gives %.1f results a second for each MiB, and that of %s %.1f",
				productivity(lowest), highest.ID, productivity(highest)),
		}
	}
	return Decision{}
}

// afterSpill returns a copy of a member in which each task has written a share of its memory to disk.
func afterSpill(m *status.Member, share float64) *status.Member {
	after := *m
	after.Tasks = slices.Clone(m.Tasks)
	for i := range after.Tasks {
		t := &after.Tasks[i]
		bytes := int64(share * float64(t.MemoryBytes))
		t.MemoryBytes -= bytes
		t.DiskBytes += bytes
	}
	return &after
}

func full(m *status.Member) bool {
	return m.DiskBytes() > 0 && float64(m.MemoryBytes()+m.DiskBytes()) >= fullShare*float64(m.MemoryBudget)
}

func overflows(m *status.Member) bool {
	return full(m) && float64(m.MemoryBytes()) >= overflowShare*float64(m.MemoryBudget)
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
	lessProductive := func(own status.Task) bool {
		return own.MemoryBytes > 0 && t.Productivity > productivityRatio*own.Productivity
	}
	allInMemory := t.DiskBytes == 0 && t.MemoryBytes > 0
	return allInMemory && (!full(to) || slices.ContainsFunc(to.Tasks, lessProductive))
}

// move takes the most productive tasks that can move, for as long as each brings their total nearer to half the
// difference between the two members.
func move(from, to *status.Member) Decision {
	fromBytes := from.MemoryBytes()
	toBytes := to.MemoryBytes()
	uneven := float64(toBytes) < unevenRatio*float64(fromBytes)
	worthMoving := float64(fromBytes) >= minShareToMove*float64(from.MemoryBudget)
	if !uneven || !worthMoving {
		return Decision{}
	}
	d := Decision{From: from, To: to}
	left := (fromBytes - toBytes) / 2
	room := int64(overflowShare*float64(to.MemoryBudget)) - toBytes
	mostProductiveFirst := func(a, b status.Task) int { return cmp.Compare(b.Productivity, a.Productivity) }
	for _, t := range slices.SortedStableFunc(slices.Values(from.Tasks), mostProductiveFirst) {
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
	d.Reason = fmt.Sprintf("%s has %s of join state in memory, and %s has %s",
		from.ID, bytesize.Format(fromBytes), to.ID, bytesize.Format(toBytes))
	return d
}
