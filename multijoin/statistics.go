package multijoin

import (
	"math"
	"math/bits"
	"time"

	"github.com/enrichd/enrichd/multijoin/internal/spill"
)

// A Maintenance is how input and output statistics are carried from one interval to the next.
type Maintenance string

// The paper's three methods.
const (
	EWMA    Maintenance = "ewma"    // the last interval weighs as much as all before it
	Recent  Maintenance = "recent"  // only the last interval
	Average Maintenance = "average" // the mean of the last five
)

// averaged is how many intervals Average takes the mean of.
const averaged = 5

// counts are the periodic statistics of the paper's table I. Side 1 stands for all inputs but the first.
type counts struct {
	input         [2]float64 // prtInput
	local, global float64    // obsLoc, obsGlo
}

func (c counts) plus(o counts, weight float64) counts {
	c.input[0] += weight * o.input[0]
	c.input[1] += weight * o.input[1]
	c.local += weight * o.local
	c.global += weight * o.global
	return c
}

type groupStats struct {
	now       counts // of the interval in progress
	kept      counts // for an interval, as the Maintenance has it
	past      [averaged]counts
	intervals int

	unique       sketch
	lastArrival  time.Time  // T_u
	produced     float64    // P_o, since the last flush
	missed       [2]float64 // tuples in memory that are yet to be merged
	missedOnDisk float64    // flushed tuples that are yet to be merged
	expected     float64    // dskLocRslt: the results expected of missedOnDisk
}

func (s *groupStats) arrived(input int, t *spill.Tuple, missed bool, now time.Time) {
	side := min(input, 1)
	s.now.input[side]++
	s.unique.add(t.Key.Hash)
	s.lastArrival = now
	if missed {
		s.missed[side]++
	}
}

func (s *groupStats) flushed(g *group) {
	s.expected += expectedFromDisk(g.diskTuples, s.missed, g.unique())
	s.missedOnDisk += s.missed[0] + s.missed[1]
	s.missed = [2]float64{}
	s.produced = 0
}

func (s *groupStats) endInterval(method Maintenance) {
	s.past[s.intervals%averaged] = s.now
	s.intervals++
	switch {
	case method == Recent || s.intervals == 1:
		s.kept = s.now
	case method == Average:
		s.kept = counts{}
		for _, c := range s.past {
			s.kept = s.kept.plus(c, 1/float64(min(s.intervals, averaged)))
		}
	default:
		s.kept = counts{}.plus(s.kept, 0.5).plus(s.now, 0.5)
	}
	s.now = counts{}
}

// counts returns the kept ones, or those so far while nothing has been kept.
func (s *groupStats) counts() counts {
	if s.kept == (counts{}) {
		return s.now
	}
	return s.kept
}

// unique is the number of keys in the group. For a band it is what that number stands for: tuples for each match.
func (g *group) unique() float64 {
	if !g.op.banded {
		return max(1, g.stats.unique.count())
	}
	e := g.op.ends[1]
	tuples, _ := g.store.size(e.input)
	return max(1, float64(tuples)*(e.probes+1)/(e.matches+1))
}

// A sketch estimates how many distinct hashes it has seen since it was aged twice (HyperLogLog, within about 13%).
type sketch struct {
	registers [2][64]uint8 // since it was last aged, and for the period before
	counted   float64      // the cached estimate, or 0 if the registers have changed
}

func (s *sketch) add(hash uint64) {
	register := &s.registers[0][hash&63]
	rank := uint8(bits.TrailingZeros64(hash>>6|1<<50)) + 1
	if rank > *register {
		*register = rank
		s.counted = 0
	}
}

func (s *sketch) age() { *s = sketch{registers: [2][64]uint8{1: s.registers[0]}} }

func (s *sketch) count() float64 {
	if s.counted == 0 {
		s.counted = s.estimate()
	}
	return s.counted
}

func (s *sketch) estimate() float64 {
	const m = float64(len(s.registers[0]))
	var sum, empty float64
	for i := range s.registers[0] {
		register := max(s.registers[0][i], s.registers[1][i])
		sum += 1 / float64(uint64(1)<<register)
		if register == 0 {
			empty++
		}
	}
	if estimate := 0.709 * m * m / sum; estimate > 2.5*m || empty == 0 {
		return estimate
	}
	return m * math.Log(m/empty) // linear counting, which is more exact for few keys
}

// inputTotal is input_tot.
func (op *operator) inputTotal() (total float64) {
	for _, g := range op.groups {
		c := g.stats.counts()
		total += c.input[0] + c.input[1]
	}
	return total
}

// tick reads the clock, and ends the statistics' interval if that is due. An interval without input is skipped.
func (j *Join) tick() {
	j.now = j.options.now()
	if j.now.Sub(j.intervalStart) < j.options.interval {
		return
	}
	j.intervalStart = j.now
	if j.addedBefore == j.added {
		return
	}
	j.addedBefore = j.added
	for _, op := range j.operators {
		// Keys are counted over one to two windows, where the paper counts all of a finite input.
		age := op.frontier()-op.agedAt > op.window
		if age {
			op.agedAt = op.frontier()
		}
		for _, g := range op.groups {
			g.stats.endInterval(j.options.Maintenance)
			if age {
				g.stats.unique.age()
			}
		}
	}
}
