package tuner

import (
	"fmt"
	"time"
)

// A JoinSample is the stream joins' part of a Sample.
type JoinSample struct {
	StateBytes int64         // what they would take if all were in memory
	DiskTime   time.Duration // spent on merges, in all
}

// Stream joins and lookups share one pool. The joins' cost for a record grows with the share of their state
// that does not fit, so the pool is split where a byte gains as much for the one as for the other.
var lookupShares = []float64{1.0 / 16, 1.0 / 8, 1.0 / 4, 1.0 / 2, 3.0 / 4}

const (
	firstLookupShare = 1.0 / 4
	firstSpillCost   = 0.6e-6
	minJoinMemory    = 1 << 20
)

// JoinMemory returns what the stream joins may use.
func (t *Tuner) JoinMemory() int64 {
	var lookups int64
	for _, s := range t.settings {
		lookups += s.HotBytes + s.WaitingBytes
	}
	return max(t.limits.Memory-max(t.model.Memory, lookups), minJoinMemory)
}

// spilled returns the share of the joins' state that does not fit in some memory, once the state has grown by half.
func spilled(state, memory int64) float64 {
	return max(0, 1-float64(memory)/max(1, 1.5*float64(state)))
}

// sharePool returns the changes that another split of the pool makes, if that is clearly better.
func (t *Tuner) sharePool(iv interval) []Change {
	state := iv.now.Join.StateBytes
	spilledNow := spilled(state, t.JoinMemory())
	t.measureSpillCost(iv, spilledNow)

	// Joins that are running out of room get more at once, and any gain will do. Lookups get more only now and then,
	// and only if that makes a backlog go clearly faster: a spill that has begun is not undone by giving memory back.
	joinsMayGrow := spilledNow > 0
	lookupsMayGrow := iv.now.Backlog && t.steadyFor%t.patience == 0
	if len(t.settings) == 0 || !joinsMayGrow && !lookupsMayGrow {
		return nil
	}
	worth := func(lookupMemory int64) float64 {
		spilledThen := spilled(state, t.limits.Memory-lookupMemory)
		m := t.model
		m.Memory = lookupMemory
		m.RecordCost = max(m.RecordCost+t.spillCost*(spilledThen-spilledNow), m.RecordCost/2)
		return m.Worth(m.Optimise()) * (1 - 0.05*spilledThen) // results from disk come late, too
	}
	present := worth(t.model.Memory)
	best := t.model.Memory
	most := present
	for _, share := range lookupShares {
		memory := int64(share * float64(t.limits.Memory))
		grows := memory > t.model.Memory
		allowed := joinsMayGrow
		if grows {
			allowed = lookupsMayGrow
		}
		if !allowed {
			continue
		}
		if w := worth(memory); w > most && (!grows || w > clearGain*present) {
			best = memory
			most = w
		}
	}
	if best == t.model.Memory {
		return nil
	}
	t.model.Memory = best
	t.patience = min(2*t.patience, maxPatience)
	return t.change(t.model.Optimise(), t.Split())
}

// measureSpillCost learns from an interval in which most of the joins' state was on disk.
func (t *Tuner) measureSpillCost(iv interval, spilledShare float64) {
	if spilledShare <= 0.5 || iv.records <= 0 {
		return
	}
	merging := (iv.now.Join.DiskTime - iv.before.Join.DiskTime).Seconds()
	cost := 2 * merging / iv.records / spilledShare // writing a run costs about as much as merging it
	blend(&t.spillCost, cost, iv.weight(0.2))
}

// Split says how the pool is split, as the reason for a change.
func (t *Tuner) Split() string {
	percent := 100 * float64(t.model.Memory) / float64(t.limits.Memory)
	return fmt.Sprintf("the lookups now have %.0f%% of the memory that they share with the stream joins", percent)
}
