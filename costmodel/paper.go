package costmodel

import "math"

// Costs are the paper's processing coefficients for one lookup: processor time in this process.
// Its c_S and c_O, which no setting changes, are in Pipeline.RecordCost.
type Costs struct {
	Hash   float64 // c_H: to look a tuple up in H_R, or a row in H_S
	Append float64 // c_A: to add a tuple to H_S and the queue
	Remove float64 // c_E: to take it out again
	Load   float64 // for each key or row of a probe, to send it and read the answer; this is on the probe's own goroutine
	Admit  float64 // for each key that a probe resolves, to offer it to H_R; the paper fills H_R only once
	Hold   float64 // for each tuple of a huge H_S: it leaves the processor's caches, and the collector scans it
}

// Holding returns the part of Hold that a tuple costs in an H_S of so many bytes.
func (c Costs) Holding(bytes float64) float64 {
	const half = 32 << 20
	return c.Hold * bytes / (bytes + half)
}

// An iteration is what happens between one probe and the next.
type iteration struct {
	hits     float64 // w_N
	released float64 // w_S
	keys     float64 // the distinct keys of those
	size     float64 // d: the keys asked for, or the rows of a range
	window   float64 // the tuples, hits included, that H_S spans
}

func (it iteration) tuples() float64 { return it.hits + it.released }

// loop is equation 2, less c_I/O, c_S and c_O.
// It adds the failed look-up in H_R of the w_S tuples, which the paper leaves out.
func (it iteration) loop(c Costs, hot, ranged bool) float64 {
	cost := it.released * (c.Append + c.Remove)
	if hot {
		cost += it.tuples()*c.Hash + it.keys*c.Admit
	}
	if ranged { // a probe for keys knows where its rows belong
		cost += it.size * c.Hash
	}
	return cost
}

// hsMemory is equation 1, solved for H_S and the queue: they get what H_R leaves.
// The disk buffers are set aside beforehand.
func hsMemory(memory, hot int64) int64 { return memory - hot }

// zipfHotShare is equation 4: p_N, the share of a Zipf 1 stream that the hottest h_R of R_t rows answer.
func zipfHotShare(hotRows, rows float64) float64 {
	if hotRows <= 1 {
		return 0
	}
	return math.Log(min(hotRows, rows)) / math.Log(max(rows, 2))
}

// zipfRangeShare is equation 7: p_S, the share of that stream that one of the n ranges of d rows
// beyond H_R answers on average.
func zipfRangeShare(d, hotRows, rows float64) float64 {
	const gamma = 0.5772156649
	n := max(1, (rows-hotRows)/d)
	return max(0, math.Log(rows)-math.Log(hotRows+1)) / (n * (math.Log(rows) + gamma))
}
