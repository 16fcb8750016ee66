// Package tuner keeps the cost model's coefficients measured, and decides when its choice is worth a change of settings.
//
// It reads no clock and starts nothing: samples go in and changes come out, so its behaviour can be replayed in a test.
package tuner

import (
	"fmt"
	"slices"
	"time"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
)

// Limits are what the tuner works within.
type Limits struct {
	Memory           int64         // for H_R and H_S of all lookups, and for the stream joins
	Joins            bool          // there are stream joins
	Latency          time.Duration // for each lookup
	Connections      int
	Cores, HostCores float64
	// A server on this machine takes its processor time from the pipeline's.
	LocalMaster, LocalWarehouse bool
}

// A Tuner tunes the lookups of one pipeline. It is not safe for concurrent use.
type Tuner struct {
	limits    Limits
	model     costmodel.Pipeline
	settings  []hybridjoin.Settings
	lookups   []lookupState
	last      Sample
	spillCost float64 // for a record of a stream join whose state is all on disk

	steadyFor int // samples with traffic since the settings last changed
	betterFor int // samples in a row for which other settings have been clearly better
	patience  int // how many of those it takes
}

type lookupState struct {
	pace    pace
	ranging int // samples in a row that have measured ranges
}

// A Change is new settings for a lookup.
type Change struct {
	Lookup   int
	Settings hybridjoin.Settings
	Reason   string
}

// Against oscillation, a change needs a clear gain that lasts. Each change doubles how long the next one must last, and calm wears that off.
const (
	clearGain     = 1.04
	greatGain     = 1.3
	leastPatience = 2
	mostPatience  = 32
)

// New returns a tuner whose settings are the model's first guess. The sample need only hold the tables and round trips.
func New(limits Limits, pins []costmodel.Pins, first Sample) *Tuner {
	t := &Tuner{limits: limits, lookups: make([]lookupState, len(pins)), last: first, patience: leastPatience}
	t.model = costmodel.Pipeline{
		Memory: limits.Memory, Latency: limits.Latency.Seconds(), Connections: limits.Connections,
		Cores: limits.Cores, HostCores: limits.HostCores, RecordCost: 1e-6, StageCost: 0.7e-6, Efficiency: 1,
	}
	t.spillCost = firstSpillCost
	if limits.Joins {
		t.model.Memory = int64(firstLookupShare*float64(limits.Memory)) * int64(min(1, len(pins)))
	}
	if limits.LocalWarehouse {
		t.model.HostCost = t.model.StageCost
	}
	for _, pin := range pins {
		l := firstGuess(pin, limits.Connections)
		if limits.LocalMaster {
			l.HostShare = 1
		}
		t.model.Lookups = append(t.model.Lookups, l)
	}
	t.describe(&first)
	t.settings = t.model.Optimise()
	return t
}

// Restart sets the sample that the next one is compared with.
func (t *Tuner) Restart(s Sample) { t.last = s }

// Settings returns those in force, by lookup.
func (t *Tuner) Settings() []hybridjoin.Settings { return slices.Clone(t.settings) }

// Model returns a copy of the model as measured so far.
func (t *Tuner) Model() costmodel.Pipeline {
	m := t.model
	m.Lookups = slices.Clone(m.Lookups)
	return m
}

// describe takes over what a sample states outright.
func (t *Tuner) describe(s *Sample) {
	for i := range s.Lookups {
		l := &t.model.Lookups[i]
		now := &s.Lookups[i]
		l.Table = now.Table
		l.Reuse = now.Reuse
		l.Spread = now.Spread
		if now.RoundTrip > 0 {
			l.Keys.Fixed, l.Range.Fixed = now.RoundTrip.Seconds(), now.RoundTrip.Seconds()
		}
		if now.Keys.Probes > 0 {
			l.KeyBytes = float64(now.KeyBytes)
			l.HotBytes = float64(now.HotEntryBytes)
			l.MaxProbeKeys = float64(now.MaxProbeKeys)
		}
	}
}

// Observe learns from a sample, about a second after the last, and returns the changes to make.
func (t *Tuner) Observe(now Sample) []Change {
	before := t.last
	t.last = now
	if now.Records == before.Records && now.Done == before.Done {
		return nil
	}
	iv := t.newInterval(&before, &now)
	t.describe(&now)
	t.measure(iv)
	t.steadyFor++
	if t.steadyFor > 1 && now.Backlog && now.Done > before.Done && t.typical(iv) {
		t.calibrate(iv)
	}
	if t.steadyFor%mostPatience == 0 {
		t.patience = max(leastPatience, t.patience/2)
	}
	if changes := t.keepPace(); changes != nil {
		return changes
	}
	if t.limits.Joins {
		if changes := t.sharePool(iv); changes != nil {
			return changes
		}
	}
	best := t.model.Optimise()
	gain := t.model.Worth(best) / t.model.Worth(t.settings)
	t.betterFor++
	if gain < clearGain {
		t.betterFor = 0
	}
	if t.betterFor < t.patience && (gain < greatGain || t.betterFor < leastPatience) {
		return nil
	}
	t.patience = min(2*t.patience, mostPatience)
	return t.change(best, fmt.Sprintf("the model expects %.0f k records/s instead of %.0f k", t.model.Predict(best).Rate/1000, t.model.Predict(t.settings).Rate/1000))
}

func (t *Tuner) keepPace() (changes []Change) {
	for i := range t.lookups {
		pace := &t.lookups[i].pace
		s := &t.settings[i]
		probes := pace.probes(s.Probes, t.limits.Connections)
		if probes == s.Probes {
			continue
		}
		reason := "the master has recovered"
		if probes < s.Probes {
			reason = fmt.Sprintf("the master is %.1f times as slow as usual", pace.slowdown)
		}
		s.Probes, t.model.Lookups[i].Probes = probes, probes
		changes = append(changes, Change{i, *s, reason})
	}
	return changes
}

// Pin replaces a lookup's pins, and returns the changes to make at once.
func (t *Tuner) Pin(lookup int, pins costmodel.Pins) []Change {
	t.model.Lookups[lookup].Pins = pins
	t.patience = leastPatience
	return t.change(t.model.Optimise(), "the pins have changed")
}

func (t *Tuner) change(to []hybridjoin.Settings, reason string) (changes []Change) {
	for i, s := range to {
		if s != t.settings[i] {
			changes = append(changes, Change{i, s, reason})
		}
	}
	t.settings = to
	t.steadyFor = 0
	t.betterFor = 0
	return changes
}
