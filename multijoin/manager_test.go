package multijoin

import (
	"slices"
	"testing"
	"time"
)

// missedTwice returns three operators, of which the lower two have results on disk.
func missedTwice(t *testing.T, buffer int) *rig {
	r := newRig(t, onKey(4, 10), 1<<20, Options{Buffer: buffer})
	r.workPerStep = 1
	r.fill(0, 500)
	r.fill(1, 500)
	r.toDisk()
	r.fill(1, 500)
	r.fill(2, 500)
	r.fill(3, 500)
	return r
}

func TestTheHighestOperatorThatGainsMergesAndThoseBelowBlock(t *testing.T) {
	r := missedTwice(t, 1000)
	want := []State{Blocked, OnDisk, InMemory}
	if next := r.merge(1); next != Block || !slices.Equal(r.states(), want) {
		t.Errorf("got %v with %v, want Block with %v", next, r.states(), want)
	}
	r.must(r.Settle())
	r.wantResults(1000)
	if !slices.Equal(r.states(), []State{InMemory, InMemory, InMemory}) {
		t.Errorf("after the merges: %v", r.states())
	}
}

func TestNothingBlocksThatWouldOverrunTheBuffer(t *testing.T) {
	for _, c := range []struct {
		name            string
		buffer, backlog int
		diskRate        float64
	}{{"no buffer", 0, 1, 5e6}, {"a full buffer", 1000, 1000, 5e6}, {"a slow disk", 1000, 1, 100}} {
		r := missedTwice(t, c.buffer)
		r.diskRate = c.diskRate
		if r.merge(c.backlog) != Rest || r.current != nil {
			t.Errorf("with %s: %v", c.name, r.states())
		}
	}
}

func TestMemoryThatGivesMoreIsNotInterrupted(t *testing.T) {
	r := missedTwice(t, 1000)
	for _, op := range r.operators {
		op.groups[0].stats.now.local = 1e9
		op.groups[0].stats.now.global = 1e9
	}
	if r.merge(1) != Rest || r.current != nil {
		t.Errorf("got %v", r.states())
	}
}

func TestQuietIsUsedForTheBestGroupAndInputComesFirst(t *testing.T) {
	r := newRig(t, onKey(2, 10), 1<<20, Options{})
	r.workPerStep = 1
	r.fill(0, 500)
	r.toDisk()
	r.fill(1, 500)
	for range 500 {
		r.add(1, 0, 7)
	}
	r.merge(0)
	r.clock = r.clock.Add(time.Second)
	if next := r.merge(0); next != Yield || r.current.stats.counts().input[1] < 500 {
		t.Fatalf("got %v, on a group with the input %v", next, r.current.stats.counts().input)
	}
	before := r.mergeWork
	r.merge(1)
	if r.mergeWork != before {
		t.Error("the merge went on while input was waiting")
	}
	for r.merge(0) != Rest {
		continue
	}
	r.wantResults(1000)
}

func TestMaxDelayHoldsUnderABacklog(t *testing.T) {
	band := []Condition{{Band: &Band{Distance: "0"}, After: 10}}
	for _, conditions := range [][]Condition{onKey(2, 10), band} {
		r := newRig(t, conditions, 1<<20, Options{MaxDelay: time.Second})
		r.fill(0, 500)
		r.toDisk()
		r.add(1, 0, 7)
		for start := r.clock; len(r.results) == 0; r.clock = r.clock.Add(10 * time.Millisecond) {
			if r.clock.Sub(start) > time.Second {
				t.Fatalf("%+v: no result after MaxDelay", conditions)
			}
			r.add(1, 0, -1)
			for r.merge(1000) == Block {
				continue
			}
		}
	}
}
