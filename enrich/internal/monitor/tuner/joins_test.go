package tuner

import (
	"testing"
	"time"

	"github.com/enrichd/enrichd/costmodel"
)

func TestJoinsWithoutLookupsHaveTheWholePool(t *testing.T) {
	tuner := New(Limits{Memory: 32 << 20, Joins: true, Latency: time.Second, Cores: 2, HostCores: 2}, nil, Sample{})
	tuner.Observe(Sample{At: time.Unix(1, 0), Records: 1000, Done: 1000, Join: JoinSample{StateBytes: 1 << 30}})
	if got := tuner.JoinMemory(); got != 32<<20 {
		t.Errorf("got %d", got)
	}
}

func TestThePoolGoesWhereItGainsMost(t *testing.T) {
	const pool = 32 << 20
	w := newWorld(0)
	limits := w.tuner.limits
	limits.Joins = true
	w.tuner = New(limits, make([]costmodel.Pins, 1), w.totals)
	w.truth.Lookups[0].Keys.PerUnit = 20e-6
	run := func(seconds int, state int64) (joins int64) {
		for range seconds {
			spilling := 50e-6 * spilled(state, w.tuner.JoinMemory()) // for a record; half of it is merges
			w.truth.RecordCost = 2e-6 + spilling
			w.totals.Join.StateBytes = state
			w.totals.Join.DiskTime += time.Duration(w.rate() * spilling / 2 * float64(time.Second))
			w.run(1)
			if s := w.tuner.Settings()[0]; s.HotBytes+s.WaitingBytes+w.tuner.JoinMemory() > pool {
				t.Fatalf("%+v and %d for the joins are more than the pool", s, w.tuner.JoinMemory())
			}
		}
		return w.tuner.JoinMemory()
	}

	first := w.tuner.JoinMemory()
	small := run(60, 1<<20)
	large := run(120, 20<<20)
	if small >= first || large <= small {
		t.Errorf("the joins have %d at first, %d with little state and %d with much", first, small, large)
	}
	if later := run(200, 20<<20); later != large {
		t.Errorf("with no change of load, their share went from %d to %d", large, later)
	}
}
