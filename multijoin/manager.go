package multijoin

import (
	"slices"
	"time"
)

// A Next is what Merge asks of its caller.
type Next uint8

const (
	// Rest means that nothing is worth merging now. Call again after more input, or within a tenth of MaxDelay
	// unless the Join is Settled.
	Rest Next = iota
	// Yield means that a merge has paused. New input comes first; if there is none, call again.
	Yield
	// Block means that a merge must not be put off. Call again before adding more.
	Block
)

// manager is the part of a Join that decides on merges.
type manager struct {
	current     *merge
	unsettledAt time.Time // since when results may lie on disk; zero if none do
	settling    bool      // everything is being merged, and intake waits
	blocksBelow bool      // the state manager has blocked the operators below the current merge
	merged      bool      // a merge has just ended, so another may be worth it

	diskRate           float64 // dskConst: the work of a merge in a second, as measured
	mergeWork          int
	workDone, workTime float64 // towards the next measurement

	workPerStep, maxRuns int
}

const initialDiskRate = 5e6

// Merge is the state manager. It does a little work on the disk if that is due or worth it, and otherwise none.
// Backlog is how many records are queued to be added.
func (j *Join) Merge(backlog int) (Next, error) {
	j.tick()
	j.collect(false)
	if j.needsAdvance {
		j.advance()
	}
	if j.current == nil || !j.blocking() {
		j.settling = j.settling || j.overdue()
	}
	if j.current == nil {
		j.choose(backlog)
	}
	if m := j.current; m != nil && (backlog == 0 || j.blocking()) {
		j.step(m)
	}
	if j.current == nil && j.settling && j.Settled() {
		j.settling = false
	}
	j.publish(false)
	switch {
	case j.err != nil:
		return Rest, j.err
	case j.settling || j.current != nil && j.blocking():
		return Block, nil
	case j.current != nil || j.merged:
		return Yield, nil
	}
	return Rest, nil
}

// Settle is the clean-up: operator by operator from the lowest, it produces all results of the records and
// watermarks so far.
func (j *Join) Settle() error {
	j.settling = true
	for {
		if next, err := j.Merge(0); next != Block {
			j.publish(true)
			return err
		}
	}
}

// Settled reports whether all results of the records and watermarks so far have been emitted.
func (j *Join) Settled() bool { return j.unsettledAt.IsZero() && j.current == nil && !j.needsAdvance }

// overdue reports whether everything must be merged now: to be done within MaxDelay, or because
// state that has outlived its window by another window is being kept for the merge.
func (j *Join) overdue() bool {
	if j.unsettledAt.IsZero() || j.settling {
		return false
	}
	work := 0.0
	for _, op := range j.operators {
		for _, g := range op.groups {
			unmerged := g.unmerged()
			if unmerged == never {
				continue
			}
			if len(g.runs) > 0 && op.frontier()-unmerged > op.window {
				return true
			}
			work += g.mergeWork()
		}
	}
	// Merging starts early enough for twice its expected time, with a fifth of MaxDelay to spare.
	delay := j.options.MaxDelay
	needed := min(time.Duration(2*work/j.diskRate*float64(time.Second)), delay/2)
	return j.now.Sub(j.unsettledAt) >= delay*4/5-needed
}

// blocking reports whether intake must wait for the merge in progress. That is also so once much has been flushed
// since the merge began: no run of its group expires until it ends, and its outer tuples stay in memory.
func (j *Join) blocking() bool {
	return j.settling || j.blocksBelow || int64(j.current.flushed) > 2*j.stateBytes()
}

// mergeWork is the most that merging the group can take, in tuples read.
func (g *group) mergeWork() float64 {
	const runWork = 300 // to open a run and read from it
	return g.diskTuples[0] + g.diskTuples[1] + g.stats.missed[0] + g.stats.missed[1] + runWork*float64(len(g.runs))
}

// expectedFromDisk is what dskLocRslt grows by: the results of some new tuples with those on disk.
func expectedFromDisk(onDisk, fresh [2]float64, unique float64) float64 {
	return (onDisk[0]*fresh[1] + onDisk[1]*fresh[0]) / unique
}

// diskThroughput is the final results that a merge is expected to give for each tuple on disk.
func diskThroughput(expected, globalShare float64, onDisk [2]float64) float64 {
	return expected * globalShare / max(1, onDisk[0]+onDisk[1])
}

// minGlobalShare is a floor under obsGlo / obsLoc. A result that goes to disk in an operator above is credited to its
// group only later. Without a floor, a group with no credit would never be merged, and so never earn any.
const minGlobalShare = 0.25

// bestOnDisk returns the group whose merge is expected to give the most final results for its work, and how many.
func (op *operator) bestOnDisk(quiet bool) (best *group, most float64) {
	j := op.join
	for _, g := range op.groups {
		if g.pending == never {
			continue
		}
		// A merge has a cost however little is new, so a steady trickle must not start one for each tuple.
		if !quiet && j.now.Sub(g.mergedAt) < j.options.MaxDelay/10 {
			continue
		}
		onDisk := g.diskTuples
		share := max(g.stats.counts().globalShare(), minGlobalShare)
		expected := g.stats.expected + expectedFromDisk(onDisk, g.stats.missed, g.unique())
		perTuple := diskThroughput(expected, share, onDisk)
		throughput := perTuple * (onDisk[0] + onDisk[1]) / max(1, g.mergeWork())
		if best == nil || throughput > most {
			best = g
			most = throughput
		}
	}
	return best, most
}

// memoryThroughput is memThroughput, in final results a second.
func (op *operator) memoryThroughput() (results float64) {
	for _, g := range op.groups {
		results += g.stats.counts().global
	}
	return results / op.join.options.interval.Seconds()
}

// choose is Algorithm 2. It looks for the operators that would give more final results a second from their best
// group on disk than they do from memory. The best of them merges, and the operators below it block. The paper takes
// the one nearest the root, which then merges again and again for little while the results it needs lie below it.
func (j *Join) choose(backlog int) {
	j.merged = false
	j.blocksBelow = false
	if j.Settled() {
		return
	}
	if j.settling {
		j.chooseLowest()
		return
	}
	var inputRate float64
	for _, op := range j.operators {
		inputRate += op.inputTotal() / j.options.interval.Seconds()
	}
	quiet := backlog == 0 && j.now.Sub(j.addedAt) >= j.options.MaxDelay/200
	var best *group
	var most float64
	for _, op := range slices.Backward(j.operators) {
		g, throughput := op.bestOnDisk(quiet)
		if g == nil || best != nil && throughput <= most {
			continue
		}
		// The overrun check: what arrives during the merge must fit in the buffer.
		fits := g.mergeWork()/j.diskRate*inputRate < float64(j.options.Buffer-backlog)
		// A band join never blocks its input: DINER enters its reactive phase without input, and leaves it for any.
		block := !op.banded && fits && throughput*j.diskRate > op.memoryThroughput()
		reactive := op.banded && backlog == 0
		if block || quiet || reactive {
			best = g
			most = throughput
			j.blocksBelow = block
		}
	}
	if best != nil {
		j.current = newMerge(best)
		return
	}
	if quiet && j.now.Sub(j.unsettledAt) >= j.options.MaxDelay/10 { // only unmatched tuples are left
		j.chooseLowest()
	}
}

// chooseLowest starts a merge of the first group that is due, in the lowest operator that has one.
func (j *Join) chooseLowest() {
	for _, op := range j.operators {
		for _, g := range op.groups {
			if g.due() {
				j.current = newMerge(g)
				return
			}
		}
	}
	j.advance()
}

// step lets the merge in progress work until it pauses, and measures dskConst on it.
func (j *Join) step(m *merge) {
	start := j.options.now()
	before := j.mergeWork
	_, paused := m.resume()
	j.deliver()
	if !paused {
		j.endMerge(m)
	}
	j.measureDiskRate(j.mergeWork-before, j.options.now().Sub(start))
}

func (j *Join) endMerge(m *merge) {
	g := m.group
	j.mergeWork += m.work
	j.current = nil
	j.merged = true
	g.merge = nil
	g.mergedAt = j.now
	g.op.merges++
	if g.pending == never { // no arrival during the merge has missed anything
		g.joined = g.op.clock
	}
	j.advance()
}

// measureDiskRate adds up steps until they are long enough to time, and then moves diskRate half way to their rate.
func (j *Join) measureDiskRate(work int, took time.Duration) {
	const enoughSeconds = 0.05
	j.workDone += float64(work)
	j.workTime += took.Seconds()
	if j.workTime > enoughSeconds {
		j.diskRate = (j.diskRate + j.workDone/j.workTime) / 2
		j.workDone = 0
		j.workTime = 0
	}
}
