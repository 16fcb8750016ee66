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
	leastJoinMemory  = 1 << 20
)

// JoinMemory returns what the stream joins may use.
func (t *Tuner) JoinMemory() int64 {
	var lookups int64
	for _, s := range t.settings {
		lookups += s.HotBytes + s.WaitingBytes
	}
	return max(t.limits.Memory-max(t.model.Memory, lookups), leastJoinMemory)
}

// spilled returns the share of the joins' state that does not fit in some memory, with room to grow.
func spilled(state, memory int64) float64 {
	return max(0, 1-float64(memory)/max(1, 1.5*float64(state)))
}

// sharePool returns the changes that another split of the pool makes, if that is clearly better.
func (t *Tuner) sharePool(iv interval) []Change {
	state := iv.now.Join.StateBytes
	now := spilled(state, t.JoinMemory())
	if now > 0.5 && iv.records > 0 {
		// Writing a run costs about as much as merging it.
		blend(&t.spillCost, 2*(iv.now.Join.DiskTime-iv.before.Join.DiskTime).Seconds()/iv.records/now, 0.2*iv.records/(iv.records+20_000))
	}
	// Joins that are running out of room are heard at once, and any gain will do. Lookups take theirs only when that
	// makes a backlog go faster: a spill that has begun is not undone by giving the memory back.
	patient := t.steadyFor%t.patience == 0
	if len(t.settings) == 0 || now == 0 && !patient {
		return nil
	}
	worth := func(memory int64) float64 {
		m := t.model
		more := t.spillCost * (spilled(state, t.limits.Memory-memory) - now)
		m.Memory = memory
		m.RecordCost = max(m.RecordCost+more, m.RecordCost/2)
		return m.Worth(m.Optimise()) * (1 - 0.05*spilled(state, t.limits.Memory-memory)) // results from disk come late, too
	}
	present := worth(t.model.Memory)
	best := t.model.Memory
	most := present
	for _, share := range lookupShares {
		memory := int64(share * float64(t.limits.Memory))
		grows := memory > t.model.Memory
		if grows && (!patient || !iv.now.Backlog) || !grows && now == 0 {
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
	t.patience = min(2*t.patience, mostPatience)
	return t.change(t.model.Optimise(), t.Split())
}

// Split says how the pool is split, as the reason for a change.
func (t *Tuner) Split() string {
	return fmt.Sprintf("the lookups now have %.0f%% of the memory that they share with the stream joins", 100*float64(t.model.Memory)/float64(t.limits.Memory))
}
