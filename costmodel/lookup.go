package costmodel

import (
	"math"

	"github.com/enrichd/enrichd/hybridjoin"
)

// A Lookup is what is known of one join with a master table.
type Lookup struct {
	Table Table
	// Tuples is how many reach this lookup for each input record.
	Tuples float64
	// Reuse is nil until the stream has been sampled; the paper's Zipf 1 is assumed then.
	Reuse *Reuse
	// Spread cuts the keys that miss into equal parts in key order, and gives the share of the table that
	// each part spans. Nil means that they are spread evenly.
	Spread []float64
	// MissScale is the keys really probed over those that Reuse predicts. Zero means 1.
	MissScale float64

	TupleBytes   float64 // v_S: what H_S counts for a tuple, whether it missed or waits behind one that did
	KeyBytes     float64 // and for a key
	HotBytes     float64 // v_R: what H_R counts for a key with its rows
	RowsPerKey   float64
	MaxProbeKeys float64 // what the disk buffer holds

	Costs       Costs
	Keys, Range ProbeCost
	// HostShare is the processor time that the master takes on this machine for each second that it works.
	// It is 0 if the master is elsewhere.
	HostShare float64
	Probes    int // in flight

	Pins Pins
}

// A Table is the size and layout of a master table.
type Table struct {
	Rows              float64 // R_t
	Pages, IndexPages float64
	Correlation       float64 // of key order and storage order, from -1 to 1
	Ranges            bool    // it can be probed by range
}

// A ProbeCost is c_I/O: a probe takes Fixed, and PerUnit for each unit of its Work.
type ProbeCost struct {
	Fixed, PerUnit float64
}

// Pins are settings that are not the model's to choose. Nil leaves one free.
type Pins struct {
	HotBytes, WaitingBytes *int64
	Probe                  *hybridjoin.ProbeKind
	ProbeRows              *int
}

// The work of a probe, in units of finding one key on pages that are already at hand. The ratios are those of
// PostgreSQL 15 with a table that is larger than its buffers; what a unit takes is measured.
const (
	pageWork     = 2
	rangeRowWork = 0.5
)

// Work returns the work of a probe for so many keys, or of a range of so many rows. Sorted keys share pages,
// so a large probe is cheaper for each key.
func (l *Lookup) Work(kind hybridjoin.ProbeKind, size float64) float64 {
	t := l.Table
	clustered := t.Correlation * t.Correlation
	if kind == hybridjoin.Range {
		inOrder := size / max(1, t.Rows)
		return size*rangeRowWork + pageWork*(inOrder*t.IndexPages+clustered*inOrder*t.Pages+(1-clustered)*size)
	}
	rows := size * l.RowsPerKey
	heap := clustered*l.blocks(size, t.Pages, touched) + (1-clustered)*rows
	return size + max(0, rows-size)*rangeRowWork + pageWork*(l.blocks(size, t.IndexPages, touched)+heap)
}

// blocks sums, over the table cut into equal blocks, a function of how many of some distinct keys
// fall in a block on average.
func (l *Lookup) blocks(keys, blocks float64, f func(perBlock float64) float64) (sum float64) {
	spread := l.Spread
	if len(spread) == 0 {
		spread = []float64{1}
	}
	parts := float64(len(spread))
	for _, share := range spread {
		n := max(share*blocks, 1/parts)
		sum += n * f(keys/parts/n)
	}
	return sum
}

// touched is the chance that a block holds any of the keys.
func touched(perBlock float64) float64 { return 1 - math.Exp(-perBlock) }

// loaded is how often a block is read as a range while one window of tuples passes. Ranges start anywhere, and a key
// starts one only if no other has covered it in that time. So loaded = perBlock × exp(-loaded), which is Lambert's W,
// here in Winitzki's approximation. It takes ranges for independent, and is a quarter too low with a hundred keys
// in a block.
func loaded(perBlock float64) float64 {
	l := math.Log1p(perBlock)
	return l * (1 - math.Log1p(l)/(2+l))
}
