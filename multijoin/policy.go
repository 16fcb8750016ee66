package multijoin

import "time"

// A Policy decides which groups are flushed.
type Policy string

const (
	// AdaptiveGlobal flushes the groups that are expected to add the fewest final results for each tuple that they hold.
	AdaptiveGlobal Policy = "adaptive-global"
	// EarlyFlush weighs groups likewise, but as if all keys of a group were equal.
	EarlyFlush Policy = "early-flush"
	// Productivity flushes groups that have had no arrival for a while, and then those that have produced least for
	// their size.
	Productivity Policy = "productivity"
)

// policies score groups: the lowest is flushed first.
var policies = map[Policy]func(groupView) float64{
	AdaptiveGlobal: adaptiveGlobal,
	EarlyFlush:     earlyFlush,
	Productivity:   productivity,
}

// A groupView is what a policy knows of a group, by the names of the papers.
// Side 1 stands for all inputs but the first.
type groupView struct {
	counts
	op         *operator
	size       [2]float64 // prtSize
	tupleBytes [2]float64 // tupSize
	unique     float64
	inputTotal float64 // of the operator
	flushBytes float64 // N
	produced   float64
	inactive   time.Duration
}

func (g *group) view(inputTotal, flushBytes float64) groupView {
	v := groupView{
		counts:     g.stats.counts(),
		op:         g.op,
		unique:     g.unique(),
		inputTotal: inputTotal,
		flushBytes: flushBytes,
		produced:   g.stats.produced,
		inactive:   g.op.join.now.Sub(g.stats.lastArrival),
	}
	var bytes [2]float64
	for input := range g.op.inputs {
		tuples, inputBytes := g.store.size(input)
		side := min(input, 1)
		v.size[side] += float64(tuples)
		bytes[side] += float64(inputBytes)
	}
	for side := range bytes {
		v.tupleBytes[side] = float64(g.bytes) / max(1, v.size[0]+v.size[1])
		if v.size[side] > 0 {
			v.tupleBytes[side] = bytes[side] / v.size[side]
		}
	}
	return v
}

// globalShare is obsGlo / obsLoc. It is taken to be 1 for a group that has produced nothing recently.
func (c counts) globalShare() float64 {
	if c.local == 0 {
		return 1
	}
	return c.global / c.local
}

// expectedInput is step 1 of Algorithm 1: the tuples that a side will get before the next flush.
func (v groupView) expectedInput(side int) float64 {
	return v.flushBytes * v.input[side] / max(1e-9, v.inputTotal) / v.tupleBytes[side]
}

// expectedLocal is step 2: the results of new tuples with side A, with side B, and with each other.
func (v groupView) expectedLocal() (a, b, fresh float64) {
	inA := v.expectedInput(0)
	inB := v.expectedInput(1)
	return v.size[0] * inB / v.unique, v.size[1] * inA / v.unique, inA * inB / v.unique
}

// expectedGlobal is step 3, as the algorithm has it; the paper's prose turns the ratio upside down.
func (v groupView) expectedGlobal() float64 {
	a, b, fresh := v.expectedLocal()
	return (a + b + fresh) * v.globalShare()
}

func adaptiveGlobal(v groupView) float64 { return v.expectedGlobal() / max(1, v.size[0]+v.size[1]) }

func earlyFlush(v groupView) float64 {
	v.unique = 1
	v.tupleBytes = [2]float64{1, 1}
	return adaptiveGlobal(v)
}

func productivity(v groupView) float64 {
	const inactive = 30 * time.Second // θ_t
	if v.inactive > inactive {
		return -v.inactive.Seconds()
	}
	return v.produced / max(1, v.size[0]*v.tupleBytes[0]+v.size[1]*v.tupleBytes[1])
}
