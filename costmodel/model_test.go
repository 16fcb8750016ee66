package costmodel

import (
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/util/zipf"
)

const rows = 200_000

func hash(key int64) uint64 { return rand.NewPCG(uint64(key), 1).Uint64() }

func sample(keys *zipf.Generator, tuples int) *Sampler {
	s := NewSampler(4096)
	for range tuples {
		if key := keys.Next(); s.Count(hash(key)) {
			s.Observe(hash(key), float64(key)/rows)
		}
	}
	return s
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s: got %.4g, want %.4g within %.0f%%", what, got, want, 100*tolerance)
	}
}

func lookup(exponent float64, sorted bool) Lookup {
	keys := zipf.NewScattered(rows, exponent, 1)
	correlation := 0.0
	if sorted {
		keys = zipf.New(rows, exponent, 1)
		correlation = 1
	}
	s := sample(keys, 2_000_000)
	probe := ProbeCost{Fixed: 200e-6, PerUnit: 1e-6}
	table := Table{Rows: rows, Pages: rows / 60, IndexPages: rows / 360, Correlation: correlation, Ranges: true}
	return Lookup{
		Table:        table,
		Tuples:       1,
		Reuse:        s.Reuse(),
		Spread:       s.Spread(),
		TupleBytes:   200,
		KeyBytes:     130,
		HotBytes:     320,
		RowsPerKey:   1,
		MaxProbeKeys: 50_000,
		Costs:        Costs{Hash: 100e-9, Append: 100e-9, Remove: 100e-9, Admit: 500e-9},
		Keys:         probe,
		Range:        probe,
		HostShare:    1,
		Probes:       4,
	}
}

func pipeline(memory int64, lookups ...Lookup) *Pipeline {
	return &Pipeline{
		Lookups:     lookups,
		Memory:      memory,
		Latency:     0.5,
		Connections: 4,
		Cores:       2,
		HostCores:   2,
		RecordCost:  1e-6,
		StageCost:   0.5e-6,
	}
}

func TestPaperEquations(t *testing.T) {
	it := iteration{hits: 700, released: 300, keys: 200, size: 1000}
	costs := Costs{Hash: 1, Append: 2, Remove: 3}
	// d·c_H + w_S(c_E + c_A) + w_N·c_H as in the paper, and w_S·c_H for the look-ups that fail.
	near(t, "equation 2", it.loop(costs, true, true), 1000+300*5+700+300, 1e-12)
	near(t, "equation 2 without H_R", it.loop(costs, false, true), 1000+300*5, 1e-12)

	harmonic := func(from, to int) (sum float64) {
		for x := from; x <= to; x++ {
			sum += 1 / float64(x)
		}
		return sum
	}
	near(t, "p_N", zipfHotShare(10_000, rows), harmonic(1, 10_000)/harmonic(1, rows), 0.02)
	near(t, "p_S", zipfRangeShare(1000, 10_000, rows), harmonic(10_001, rows)/190/harmonic(1, rows), 0.001)
}

// lruMisses is the oracle. It returns the miss ratio of the second half of the tuples.
func lruMisses(keys *zipf.Generator, size, tuples int) float64 {
	stream := make([]int64, tuples)
	lastUse := make([]int, rows+1) // a use counts from 1
	oldest := 0
	held := 0
	misses := 0
	for i := range stream {
		key := keys.Next()
		if lastUse[key] <= oldest {
			held++
			if i >= tuples/2 {
				misses++
			}
		}
		stream[i] = key
		lastUse[key] = i + 1
		for ; held > size; oldest++ {
			if lastUse[stream[oldest]] == oldest+1 {
				held--
			}
		}
	}
	return float64(misses) / float64(tuples/2)
}

func TestSampledCurveMatchesACache(t *testing.T) {
	for _, exponent := range []float64{0, 0.5, 1, 1.2} {
		reuse := sample(zipf.NewScattered(rows, exponent, 1), 4_000_000).Reuse()
		for _, size := range []int{5000, 50_000} {
			want := lruMisses(zipf.NewScattered(rows, exponent, 2), size, 2_000_000)
			near(t, "miss ratio", reuse.longerThan(reuse.tuplesFor(float64(size))), want, 0.2)
		}
	}
}

func TestAYoungSampleForeseesALargeCache(t *testing.T) {
	const size = 60_000 // twice the keys that the sample has seen
	reuse := sample(zipf.NewScattered(rows, 1, 1), 100_000).Reuse()
	want := lruMisses(zipf.NewScattered(rows, 1, 2), size, 2_000_000)
	near(t, "miss ratio", reuse.longerThan(reuse.tuplesFor(size)), want, 0.4)
}

func TestFrequencyGainsNothingOnUniformKeys(t *testing.T) {
	l := lookup(0, false)
	it := l.flow(hybridjoin.Settings{HotBytes: rows / 2 * 320, WaitingBytes: 1 << 20, ProbeRows: 500}, math.Inf(1))
	near(t, "the hit ratio with half of the table in H_R", it.hits/it.tuples(), 0.5, 0.15)
}

func TestRangesMatchASimulation(t *testing.T) {
	const size = 500
	l := lookup(0, true)
	for window, tolerance := range map[int]float64{200: 0.1, 2000: 0.1, 40_000: 0.35} {
		// Whenever a tuple leaves H_S without its row, a range is read from its key on.
		keys := zipf.New(rows, 0, 2)
		stream := make([]int64, 10*window+10_000)
		readAt := make([]int, rows+size+1)
		ranges := 0
		for now := range stream {
			stream[now] = keys.Next()
			if oldest := now - window; oldest >= 0 && readAt[stream[oldest]] <= oldest {
				ranges++
				for i := range int64(size) {
					readAt[stream[oldest]+i] = now
				}
			}
		}
		it := l.flow(hybridjoin.Settings{WaitingBytes: 1 << 30, Probe: hybridjoin.Range, ProbeRows: size}, float64(window))
		near(t, "tuples for each range", it.tuples(), float64(len(stream)-window)/float64(ranges), tolerance)
	}
}

func TestWhatIsLeftOutStillGivesARate(t *testing.T) {
	p := Pipeline{Memory: 1 << 20, Latency: 1, RecordCost: 1e-6, Lookups: make([]Lookup, 2)}
	near(t, "the rate of one core", p.Predict(p.Optimise()).Rate, 1e6, 1e-9)
}

func TestABacklogFillsHSWhateverTheLatency(t *testing.T) {
	p := pipeline(64<<20, lookup(0, true))
	p.Latency = 0.001
	s := []hybridjoin.Settings{{WaitingBytes: 33 << 20, Probe: hybridjoin.Range, ProbeRows: 2000, Probes: 4}}
	if got := p.Predict(s); got.Flows[0].Window < 100_000 || p.Worth(s) > got.Rate/2 {
		t.Errorf("got %+v, worth %.0f; want all of H_S in the prediction, and little of it in the worth", got, p.Worth(s))
	}
}

func TestSampleAgreesWithThePaperOnZipf1(t *testing.T) {
	sampled := lookup(1, true)
	guessed := sampled
	guessed.Reuse = nil
	s := hybridjoin.Settings{HotBytes: 5000 * 320, WaitingBytes: 2 << 20, Probe: hybridjoin.Range, ProbeRows: 500}
	a := sampled.flow(s, math.Inf(1))
	b := guessed.flow(s, math.Inf(1))
	near(t, "share of w_N", a.hits/a.tuples(), b.hits/b.tuples(), 0.1)
	near(t, "w_S", a.released, b.released, 0.8)
}

func TestChoices(t *testing.T) {
	if s := pipeline(2<<20, lookup(0, false)).Optimise()[0]; s.HotBytes != 0 || s.Probe != hybridjoin.Keys {
		t.Errorf("uniform keys on a scattered table: got %+v, want no H_R and probes for keys", s)
	}
	skewed := lookup(1, false)
	if s := pipeline(8<<20, skewed).Optimise()[0]; s.HotBytes < 2<<20 || s.Probe != hybridjoin.Keys {
		t.Errorf("skewed keys: got %+v, want a large H_R and probes for keys", s)
	}
	if s := pipeline(100<<20, lookup(0, true)).Optimise()[0]; s.Probe != hybridjoin.Range && s.HotBytes < rows*200 {
		t.Errorf("a sorted table with fewer rows than tuples wait: got %+v, want ranges or most of it cached", s)
	}
	far := skewed
	far.Keys.Fixed = 20e-3
	forNear := pipeline(8<<20, skewed).Optimise()[0]
	forFar := pipeline(8<<20, far).Optimise()[0]
	if forFar.WaitingBytes <= forNear.WaitingBytes {
		t.Errorf("a far master needs a larger H_S: got %+v, and near %+v", forFar, forNear)
	}
	hurried := pipeline(1<<30, skewed)
	hurried.Latency = 0.01
	best := hurried.Optimise()
	if rate := hurried.Predict(best).Rate; float64(best[0].WaitingBytes)/200/rate > 2*hurried.Latency {
		t.Errorf("at %.0f records/s, %+v holds tuples for longer than the latency allows", rate, best[0])
	}
}

func TestProbesOverlapOnlyIfHSHoldsTwo(t *testing.T) {
	p := pipeline(64<<20, lookup(0, true))
	rate := func(probes float64) float64 {
		const keys = 5000
		s := hybridjoin.Settings{Probe: hybridjoin.Keys, ProbeRows: keys, Probes: 4}
		s.WaitingBytes = int64(probes * keys * 330)
		return p.Predict([]hybridjoin.Settings{s}).Rate
	}
	near(t, "the rate with room for a probe and a half", rate(1.6), rate(1.1), 0.02)
	if rate(3) < 1.1*rate(1.1) {
		t.Errorf("room for three probes gives %.0f records/s, and for one %.0f", rate(3), rate(1.1))
	}
}

func TestHSIsSmallWhereFewKeysMiss(t *testing.T) {
	l := lookup(1.5, false)
	free := pipeline(48<<20, l).Optimise()[0]
	l.Costs.Hold = 700e-9
	if s := pipeline(48<<20, l).Optimise()[0]; s.WaitingBytes > 8<<20 || free.WaitingBytes <= s.WaitingBytes {
		t.Errorf("got %+v, and %+v if holding tuples costs nothing", s, free)
	}
}

func TestMemoryGoesWhereItGains(t *testing.T) {
	tiny := lookup(1, false)
	tiny.Table.Rows = 50
	tiny.Reuse = sample(zipf.New(50, 0, 1), 100_000).Reuse()
	p := pipeline(16<<20, tiny, lookup(1, false))
	s := p.Optimise()
	small := s[0].HotBytes + s[0].WaitingBytes
	large := s[1].HotBytes + s[1].WaitingBytes
	if small > large/3 || small+large > p.Memory {
		t.Errorf("got %+v, want most of the memory for the large table", s)
	}
	if again := p.Optimise(); !reflect.DeepEqual(s, again) {
		t.Errorf("equal input gave %+v and %+v", s, again)
	}
}

func TestPinsHoldAndNothingBeatsTheChoiceByMuch(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	l := lookup(1, true)
	for range 100 {
		memory := int64(1<<20) << r.IntN(8)
		other := hybridjoin.Settings{
			HotBytes:  r.Int64N(memory / 2),
			Probe:     hybridjoin.Keys,
			ProbeRows: 100 << r.IntN(9),
			Probes:    4,
		}
		other.WaitingBytes = minHSBytes + r.Int64N(memory-other.HotBytes-minHSBytes)
		l.Pins = Pins{}
		if r.IntN(2) == 0 {
			other.Probe = hybridjoin.Range
		}
		if r.IntN(3) == 0 {
			l.Pins.HotBytes = &other.HotBytes
		}
		if r.IntN(3) == 0 {
			l.Pins.WaitingBytes = &other.WaitingBytes
		}
		if r.IntN(3) == 0 {
			l.Pins.Probe = &other.Probe
			l.Pins.ProbeRows = &other.ProbeRows
		}
		p := pipeline(memory, l)
		best := p.Optimise()
		s := best[0]
		pinned := hybridjoin.Settings{
			HotBytes:     or(l.Pins.HotBytes, s.HotBytes),
			WaitingBytes: or(l.Pins.WaitingBytes, s.WaitingBytes),
			Probe:        or(l.Pins.Probe, s.Probe),
			ProbeRows:    or(l.Pins.ProbeRows, s.ProbeRows),
			Probes:       s.Probes,
		}
		if s != pinned || s.HotBytes+s.WaitingBytes > memory {
			t.Fatalf("with %d bytes and some of %+v pinned, got %+v", memory, other, s)
		}
		got := p.Worth(best)
		rival := p.Worth([]hybridjoin.Settings{other})
		if !(got >= 0.95*rival) { // so that NaN fails too
			t.Fatalf("%+v is worth %.0f, but %+v %.0f", s, got, other, rival)
		}
	}
}
