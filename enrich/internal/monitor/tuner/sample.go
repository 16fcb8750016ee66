package tuner

import (
	"time"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
)

// A Sample is a pipeline's totals at one moment. The tuner learns from the difference between two.
type Sample struct {
	At      time.Time
	Records int64 // decoded
	Batches int64
	Done    int64 // records committed
	Backlog bool  // there has been more to read ever since the last sample

	ProcessCPU time.Duration
	HostCPU    time.Duration   // of all processes; 0 if it is not known
	Stolen     time.Duration   // from all processors, by a hypervisor
	Stages     []time.Duration // how long each stage in this process has worked, lookups aside
	Commit     time.Duration   // how long transactions have taken

	Join    JoinSample
	Lookups []LookupSample
}

// A LookupSample is one lookup's part of a Sample.
type LookupSample struct {
	hybridjoin.Stats
	Held      int64         // all bytes that batches have been counted with in H_S
	PoolWait  time.Duration // the part of the probes' time that was spent waiting for a connection
	RoundTrip time.Duration // of a probe for no keys
	Table     costmodel.Table
	Reuse     *costmodel.Reuse
	Spread    []float64
}

func clamp(x, lo, hi float64) float64 { return min(max(x, lo), hi) }

// blend moves an estimate part of the way to an observation.
func blend(estimate *float64, observed, weight float64) {
	*estimate += min(1, weight) * (observed - *estimate)
}

// blendCost is blend for a cost for each record, which a second with few records can show a hundred times too high.
func blendCost(estimate *float64, observed, weight float64) {
	blend(estimate, min(observed, 4**estimate), weight)
}

// blendTiming takes the mean of the steps between two samples, if there are enough for one.
func blendTiming(estimate *float64, before, now hybridjoin.Timing) {
	if steps := float64(now.Steps - before.Steps); steps > 0 {
		blend(estimate, (now.Time-before.Time).Seconds()/steps, 0.5*steps/(steps+2000))
	}
}
