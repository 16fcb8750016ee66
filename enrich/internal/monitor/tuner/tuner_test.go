package tuner

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/util/zipf"
)

// A world is a pipeline with a backlog whose true costs the tuner is not told. Each second has noise of its own.
type world struct {
	truth   costmodel.Pipeline
	tuner   *Tuner
	totals  Sample
	random  *rand.Rand
	filling int64 // bytes that H_R takes on each second
}

func newWorld(exponent float64) *world {
	sampler := costmodel.NewSampler(4096)
	keys := zipf.NewScattered(1_000_000, exponent, 1)
	for range 1_500_000 {
		if hash := rand.NewPCG(uint64(keys.Next()), 1).Uint64(); sampler.Count(hash) {
			sampler.Observe(hash, math.NaN())
		}
	}
	table := costmodel.Table{Rows: 1e6, Pages: 16_000, IndexPages: 2700}
	w := &world{random: rand.New(rand.NewPCG(1, 2))}
	w.totals = Sample{Stages: []time.Duration{0}, Lookups: []LookupSample{{Table: table, RoundTrip: time.Millisecond}}}
	limits := Limits{Memory: 32 << 20, Latency: time.Second, Connections: 4, Cores: 2, HostCores: 2}
	w.tuner = New(limits, make([]costmodel.Pins, 1), w.totals)
	w.truth = w.tuner.Model()
	w.truth.RecordCost = 2e-6
	w.truth.StageCost = 1.2e-6
	l := &w.truth.Lookups[0]
	l.Reuse = sampler.Reuse()
	l.TupleBytes = 500
	l.Keys.PerUnit = 2.5e-6
	return w
}

func (w *world) rate() float64 { return w.truth.Predict(w.tuner.Settings()).Rate }

func (w *world) run(seconds int) (changes []Change) {
	for range seconds {
		noisy := func(seconds float64) time.Duration {
			return time.Duration(seconds * (0.85 + 0.3*w.random.Float64()) * float64(time.Second))
		}
		settings := w.tuner.Settings()
		l := &w.truth.Lookups[0]
		prediction := w.truth.Predict(settings)
		n := prediction.Rate * noisy(1).Seconds()
		flow := prediction.Flows[0]
		probes := n / flow.TuplesPerProbe
		keys := n * flow.KeysPerTuple

		s := w.totals
		ls := w.totals.Lookups[0]
		s.At = s.At.Add(time.Second)
		s.Backlog = true
		s.Records += int64(n)
		s.Done += int64(n)
		s.Batches += int64(n / 2000)
		s.ProcessCPU += noisy(n * (w.truth.RecordCost + 0.5e-6))
		s.Commit += noisy(n * w.truth.StageCost)
		ls.Settings = settings[0]
		ls.Reuse = l.Reuse
		ls.KeyBytes = int64(l.KeyBytes)
		ls.HotEntryBytes = int64(l.HotBytes)
		ls.MaxProbeKeys = 10_000
		ls.Tuples += int64(n)
		ls.Hits += int64(n * flow.HitRatio)
		ls.Held += int64(n * l.TupleBytes)
		ls.Keys.Probes += int64(math.Ceil(probes))
		ls.Keys.Keys += int64(keys)
		ls.Keys.Rows += int64(keys)
		ls.Keys.Time += noisy(probes * (l.Keys.Fixed + l.Keys.PerUnit*l.Work(hybridjoin.Keys, keys/probes)))
		ls.HotBytes += w.filling
		s.Lookups = []LookupSample{ls}
		w.totals = s
		changes = append(changes, w.tuner.Observe(s)...)
	}
	return changes
}

func TestConvergesAndThenRests(t *testing.T) {
	for _, exponent := range []float64{0, 0.5, 1} {
		w := newWorld(exponent)
		w.run(10)
		if best := w.truth.Predict(w.truth.Optimise()).Rate; w.rate() < 0.93*best {
			t.Errorf("Zipf %g: %+v gives %.0f records/s, and the best %.0f", exponent, w.tuner.Settings(), w.rate(), best)
		}
		if changes := w.run(300); len(changes) > 1 {
			t.Errorf("Zipf %g: noise alone made it change: %+v", exponent, changes)
		}
		model := w.tuner.Model()
		if got := model.Predict(w.tuner.Settings()).Rate; math.Abs(got/w.rate()-1) > 0.15 {
			t.Errorf("Zipf %g: predicts %.0f records/s for %.0f", exponent, got, w.rate())
		}
	}
}

func TestAColdCacheDoesNotLowerThePrediction(t *testing.T) {
	w := newWorld(1)
	w.run(10)
	warm := w.tuner.Model().Efficiency
	w.truth.Efficiency = 0.5
	for range 5 {
		w.filling = w.tuner.Settings()[0].HotBytes / 10
		w.run(1)
	}
	if got := w.tuner.Model().Efficiency; got != warm {
		t.Errorf("the correction went from %.2f to %.2f while H_R filled", warm, got)
	}
	w.filling = 0
	w.run(10)
	if w.tuner.Model().Efficiency > 0.7*warm {
		t.Errorf("the correction stays at %.2f, though a full H_R gives half the rate", w.tuner.Model().Efficiency)
	}
}

func TestSlowRangesLeaveTheOtherCoefficientsAlone(t *testing.T) {
	w := newWorld(0)
	w.totals.Lookups[0].Table.Ranges = true
	w.run(10)
	before := w.tuner.Model()
	w.tuner.Pin(0, costmodel.Pins{
		HotBytes:     new(int64(0)),
		WaitingBytes: new(int64(32 << 20)),
		Probe:        new(hybridjoin.Range),
		ProbeRows:    new(2000),
	})
	for range 10 { // each record takes 40 rows of a range, at a higher cost than the model knows, and few are committed
		const records, rows = 4000, 40 * 4000
		s := w.totals
		ls := w.totals.Lookups[0]
		s.At = s.At.Add(time.Second)
		s.Records += records
		s.Done += records / 10
		s.Batches += 2
		s.ProcessCPU += rows * 1500 * time.Nanosecond
		ls.Tuples += records
		ls.Held += records * 500
		ls.Range.Probes += rows / 2000
		ls.Range.Rows += rows
		ls.Range.Keys += records
		ls.Range.Time += time.Second
		s.Lookups = []LookupSample{ls}
		w.totals = s
		w.tuner.Observe(s)
	}
	if now := w.tuner.Model(); now.RecordCost != before.RecordCost || now.Efficiency != before.Efficiency {
		t.Errorf("a record went from %g s to %g, and the correction from %.2f to %.2f",
			before.RecordCost, now.RecordCost, before.Efficiency, now.Efficiency)
	}
}

func TestBacksOffWhileTheMasterIsSlow(t *testing.T) {
	w := newWorld(0)
	w.run(10)
	w.truth.Lookups[0].Keys.PerUnit *= 8
	changes := w.run(6)
	if got := w.tuner.Settings()[0].Probes; got != 1 || !strings.Contains(changes[0].Reason, "as slow as usual") {
		t.Fatalf("%d probes in flight after %+v, want 1", got, changes)
	}
	w.truth.Lookups[0].Keys.PerUnit /= 8
	w.run(5)
	if w.tuner.Settings()[0].Probes != 4 {
		t.Errorf("after recovery: %+v", w.tuner.Settings())
	}
	w.truth.Lookups[0].Keys.PerUnit *= 8
	w.run(120)
	if w.tuner.Settings()[0].Probes != 4 {
		t.Errorf("a master that stays slow was never accepted: %+v", w.tuner.Settings())
	}
}

func TestSmallProbesShowThatAStallIsOver(t *testing.T) {
	w := newWorld(0)
	w.run(10)
	w.tuner.Pin(0, costmodel.Pins{ProbeRows: new(200)})
	usual := &w.truth.Lookups[0].Keys.PerUnit
	*usual *= 500
	w.run(5)
	*usual /= 500
	w.run(30)
	if got := w.tuner.Model().Lookups[0].Keys.PerUnit; got > 1.5**usual {
		t.Errorf("a unit of work is still thought to take %g s, and takes %g", got, *usual)
	}
}

func TestPinsApplyAtOnceAndHold(t *testing.T) {
	w := newWorld(1)
	w.run(5)
	changes := w.tuner.Pin(0, costmodel.Pins{HotBytes: new(int64(0)), ProbeRows: new(7)})
	if len(changes) != 1 {
		t.Fatalf("got %+v, want one change", changes)
	}
	for _, c := range append(changes, w.run(60)...) {
		if c.Settings.HotBytes != 0 || c.Settings.ProbeRows != 7 {
			t.Errorf("%+v ignores the pins", c)
		}
	}
	if changes := w.tuner.Pin(0, costmodel.Pins{}); len(changes) != 1 || changes[0].Settings.HotBytes == 0 {
		t.Errorf("freeing the pins gave %+v", changes)
	}
}

func TestIdlenessChangesNothing(t *testing.T) {
	w := newWorld(1)
	w.run(5)
	for range 100 {
		w.totals.At = w.totals.At.Add(time.Second)
		if changes := w.tuner.Observe(w.totals); changes != nil {
			t.Fatalf("got %+v", changes)
		}
	}
}
