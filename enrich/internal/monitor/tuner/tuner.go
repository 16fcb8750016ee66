// Package tuner keeps the cost model's coefficients measured, and decides when the model's choice is worth a change
// of settings.
//
// It reads no clock and starts nothing: samples go in and changes come out, so a test can repeat its behaviour.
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
	backoff      backoff
	rangeSamples int // samples in a row that have measured ranges
}

// A Change is new settings for a lookup.
type Change struct {
	Lookup   int
	Settings hybridjoin.Settings
	Reason   string
}

// To keep settings from oscillating, a change needs a clear gain that lasts for Tuner.patience samples.
// Each change doubles the patience, and each maxPatience samples without one halve it.
const (
	clearGain   = 1.04
	greatGain   = 1.3 // need only last for minPatience
	minPatience = 2
	maxPatience = 32
)

// New returns a tuner whose settings are the model's first guess. The sample need only hold the tables and round trips.
func New(limits Limits, pins []costmodel.Pins, first Sample) *Tuner {
	t := &Tuner{limits: limits, lookups: make([]lookupState, len(pins)), last: first, patience: minPatience}
	t.model = costmodel.Pipeline{
		Memory:      limits.Memory,
		Latency:     limits.Latency.Seconds(),
		Connections: limits.Connections,
		Cores:       limits.Cores,
		HostCores:   limits.HostCores,
		RecordCost:  1e-6,
		StageCost:   0.7e-6,
		Efficiency:  1,
	}
	t.spillCost = firstSpillCost
	if limits.Joins {
		t.model.Memory = int64(firstLookupShare * float64(limits.Memory))
		if len(pins) == 0 { // there are no lookups
			t.model.Memory = 0
		}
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

// describe copies into the model the facts that a sample gives directly, and that need no estimate.
func (t *Tuner) describe(s *Sample) {
	for i := range s.Lookups {
		l := &t.model.Lookups[i]
		now := &s.Lookups[i]
		l.Table = now.Table
		l.Reuse = now.Reuse
		l.Spread = now.Spread
		if now.RoundTrip > 0 {
			l.Keys.Fixed = now.RoundTrip.Seconds()
			l.Range.Fixed = now.RoundTrip.Seconds()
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
	atTopRate := now.Backlog && now.Done > before.Done
	if t.steadyFor > 1 && atTopRate && t.typical(iv) {
		t.calibrate(iv)
	}
	if t.steadyFor%maxPatience == 0 {
		t.patience = max(minPatience, t.patience/2)
	}
	if changes := t.adjustProbes(); changes != nil {
		return changes
	}
	if t.limits.Joins {
		if changes := t.sharePool(iv); changes != nil {
			return changes
		}
	}
	return t.optimise()
}

// optimise changes to the model's best settings, once they have been clearly better for long enough.
func (t *Tuner) optimise() []Change {
	best := t.model.Optimise()
	gain := t.model.Worth(best) / t.model.Worth(t.settings)
	t.betterFor++
	if gain < clearGain {
		t.betterFor = 0
	}
	needed := t.patience
	if gain >= greatGain {
		needed = minPatience
	}
	if t.betterFor < needed {
		return nil
	}
	t.patience = min(2*t.patience, maxPatience)
	reason := fmt.Sprintf("the model expects %.0f k records/s instead of %.0f k",
		t.model.Predict(best).Rate/1000, t.model.Predict(t.settings).Rate/1000)
	return t.change(best, reason)
}

// adjustProbes changes how many probes each lookup may have in flight, as its master slows down or recovers.
func (t *Tuner) adjustProbes() (changes []Change) {
	for i := range t.lookups {
		backoff := &t.lookups[i].backoff
		s := &t.settings[i]
		probes := backoff.probes(s.Probes, t.limits.Connections)
		if probes == s.Probes {
			continue
		}
		reason := "the master has recovered"
		if probes < s.Probes {
			reason = fmt.Sprintf("the master is %.1f times as slow as usual", backoff.slowdown)
		}
		s.Probes = probes
		t.model.Lookups[i].Probes = probes
		changes = append(changes, Change{i, *s, reason})
	}
	return changes
}

// Pin replaces a lookup's pins, and returns the changes to make at once.
func (t *Tuner) Pin(lookup int, pins costmodel.Pins) []Change {
	t.model.Lookups[lookup].Pins = pins
	t.patience = minPatience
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
