package demo

import (
	"math"
	"math/rand/v2"
	"time"
)

// The pace of an endless feed.
const (
	averageRate  = 20_000 // records a second
	tick         = 50 * time.Millisecond
	ticksInCycle = 256 // a power of two
	burstBias    = 0.62
)

// bursts returns how many records to make in each tick of one cycle. It is the b-model of self-similar
// traffic: one half of the cycle, chosen at random, gets burstBias of the records and the other the
// rest, and so on within each half. So the stream is bursty at every scale, but its average is exact.
func bursts(random *rand.Rand) []int64 {
	counts := make([]int64, ticksInCycle)
	spread(counts, int64(averageRate*ticksInCycle*tick/time.Second), random)
	return counts
}

func spread(counts []int64, total int64, random *rand.Rand) {
	if len(counts) == 1 {
		counts[0] = total
		return
	}
	first := int64(math.Round(float64(total) * burstBias))
	if random.IntN(2) == 0 {
		first = total - first
	}
	half := len(counts) / 2
	spread(counts[:half], first, random)
	spread(counts[half:], total-first, random)
}
