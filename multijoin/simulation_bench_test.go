package multijoin

import (
	"cmp"
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

// What the papers' experiments share: finite inputs that all lie in one window, and a clock that counts work.
// docs/join-experiments.md has the method and the results.

const (
	inputTime    = 120 * time.Second     // in which each input arrives
	tupleCost    = 10 * time.Microsecond // of a tuple at an operator
	pollInterval = 5 * time.Millisecond  // of a processor that has nothing to do
	inputBuffer  = 50_000                // records
	benchPayload = "forty bytes that the join has to carry.."
)

// By default a merge's work stands to a tuple's as initialDiskRate does to a microsecond.
var mergeCost = flag.Duration("merge-cost", tupleCost/5, "simulated time for a unit of a merge's work")

// An arrival is a record with one attribute.
type arrival struct {
	at     time.Duration
	stream int
	value  int64
}

func (a arrival) record(id int) Record {
	return Record{ID: uint64(id), Attrs: []string{strconv.FormatInt(a.value, 10)}, Payload: benchPayload}
}

func byTime(arrivals []arrival) []arrival {
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	return arrivals
}

// paretoBursts returns n times up to inputTime. Bursts and silences have Pareto lengths of shape 1.5:
// a burst is 250 records or more, and an input is silent for about nine tenths of the time.
func paretoBursts(r *rand.Rand, n int) []time.Duration {
	pareto := func(least float64) float64 { return least * math.Pow(1-r.Float64(), -1/1.5) }
	ticks := make([]float64, n)
	now := 0.0
	left := 0.0
	for i := range ticks {
		left--
		if left <= 0 {
			now += pareto(9 * 250)
			left = pareto(250)
		}
		now++
		ticks[i] = now
	}
	times := make([]time.Duration, n)
	for i, tick := range ticks {
		times[i] = time.Duration(tick / now * float64(inputTime))
	}
	return times
}

// chainPlan joins each input with the one before it: within a distance, or without one by hash.
func chainPlan(inputs int, distance string) (plan []Condition) {
	for before := range inputs - 1 {
		c := Condition{Key: []Pair{{Stream: before}}}
		if distance != "" {
			c = Condition{Band: &Band{Pair{Stream: before}, distance}}
		}
		plan = append(plan, c)
	}
	return plan
}

// chainResults counts the results of a chainPlan without the engine.
func chainResults(arrivals []arrival, inputs int, distance int64) int64 {
	values := make([][]int64, inputs)
	for _, a := range arrivals {
		values[a.stream] = append(values[a.stream], a.value)
	}
	var sums []int64 // of the chains that end in each value of the input before
	for i, own := range values {
		slices.Sort(own)
		next := make([]int64, len(own)+1)
		for k, v := range own {
			chains := int64(1)
			if i > 0 {
				from, _ := slices.BinarySearch(values[i-1], v-distance)
				to, _ := slices.BinarySearch(values[i-1], v+distance+1)
				chains = sums[to] - sums[from]
			}
			next[k+1] = next[k] + chains
		}
		sums = next
	}
	return sums[len(sums)-1]
}

// A simulation is a Join on one processor. Runs are written beside it, at no cost.
type simulation struct {
	*Join
	b       *testing.B
	idle    time.Duration
	results int64
	// The results that are waited for, and when the last of them came.
	target    int64
	reachedAt time.Duration
}

func newSimulation(b *testing.B, plan []Condition, memory int64) *simulation {
	s := &simulation{b: b, target: math.MaxInt64}
	count := func(Time, []Part) error {
		s.results++
		if s.results == s.target {
			s.reachedAt = s.elapsed()
		}
		return nil
	}
	j, err := New(plan, count, Settings{Memory: memory, FlushSize: 0.05}, Options{
		Dir:      b.TempDir(),
		Buffer:   inputBuffer,
		interval: 5 * time.Second,
		now:      func() time.Time { return time.Unix(0, 0).Add(s.elapsed()) },
	})
	s.must(err)
	j.diskRate = 1 / mergeCost.Seconds()
	s.Join = j
	return s
}

func (s *simulation) elapsed() time.Duration {
	if s.Join == nil {
		return 0
	}
	elapsed := s.idle + time.Duration(s.mergeWork)**mergeCost
	for _, op := range s.operators {
		elapsed += time.Duration(op.clock) * tupleCost
	}
	return elapsed
}

func (s *simulation) must(err error) {
	if err != nil {
		s.b.Fatal(err)
	}
}

// awaitWriter keeps the real disk's speed out of the results.
func (s *simulation) awaitWriter() {
	for len(s.flushes) > 0 {
		s.collect(true)
	}
}

// play adds the records as their times come, until the target is reached or none is left.
// If managed, the state manager has its turns in between.
func (s *simulation) play(arrivals []arrival, managed bool) {
	for added, come := 0, 0; added < len(arrivals) && s.results < s.target; {
		for now := s.elapsed(); come < len(arrivals) && arrivals[come].at <= now; {
			come++
		}
		next := Rest
		if managed {
			if !s.unsettledAt.IsZero() { // the paper has no MaxDelay
				s.unsettledAt = s.now
			}
			var err error
			next, err = s.Merge(come - added)
			s.must(err)
			s.awaitWriter()
		}
		if next == Rest && added == come {
			s.idle += pollInterval
		}
		for end := min(come, added+500); next != Block && added < end; added++ {
			s.must(s.Add(arrivals[added].stream, arrivals[added].record(added)))
			s.awaitWriter()
		}
	}
}

// inputBytes returns what the records would take in memory under a plan, without intermediate results.
func inputBytes(b *testing.B, plan []Condition, arrivals []arrival) (bytes int64) {
	for stream := range len(plan) + 1 {
		s := newSimulation(b, plan, 1<<40)
		for i, a := range arrivals {
			if a.stream == stream {
				s.must(s.Add(stream, a.record(i)))
			}
		}
		bytes += s.resident
		s.must(s.Close())
	}
	return bytes
}

// A flushing is a way to choose what goes to disk.
type flushing struct {
	name  string
	score func(groupView) float64
}

var flushings = []flushing{
	{string(AdaptiveGlobal), adaptiveGlobal}, {string(EarlyFlush), earlyFlush}, {string(Productivity), productivity},
	{"largest-first", largestFirst}, {"balanced", balanced},
}

// largestFirst is XJoin's choice. XJoin flushes that partition alone; here its whole group goes.
func largestFirst(v groupView) float64 { return -max(v.size[0], v.size[1]) }

// balanced is Hash-Merge Join's: the largest group, but while an operator's sides differ
// by over a fifth of its tuples, not one that would widen the difference.
func balanced(v groupView) float64 {
	var excess, all float64
	for _, g := range v.op.groups {
		a, _ := g.store.size(0)
		b, _ := g.store.size(1)
		excess += float64(a - b)
		all += float64(a + b)
	}
	if math.Abs(excess) > all/5 && excess*(v.size[0]-v.size[1]) < 0 {
		return 0
	}
	return -(v.size[0] + v.size[1])
}
