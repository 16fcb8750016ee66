package monitor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
	"github.com/enrichd/enrichd/internal/util/percent"
	"github.com/enrichd/enrichd/multijoin"
)

// TuneJoins changes how the stream joins flush, and returns their settings.
func (c *Console) TuneJoins(edits status.JoinEdits) (status.JoinTuning, error) {
	if len(c.file.Streams) == 1 {
		return status.JoinTuning{}, fmt.Errorf("a stream join: %w", status.ErrNotFound)
	}
	m := c.current.Load()
	if m == nil {
		return status.JoinTuning{}, status.ErrNotRunning
	}
	if edits != (status.JoinEdits{}) {
		m.stages.Join.Tune(func(s *multijoin.Settings) {
			s.Policy = cmp.Or(multijoin.Policy(edits.FlushPolicy), s.Policy)
			s.FlushAt = cmp.Or(edits.FlushAt, s.FlushAt)
			s.FlushSize = cmp.Or(edits.FlushSize, s.FlushSize)
			c.pins.setJoin(*s)
			c.log.Info("tuning the stream joins",
				"flush_policy", s.Policy,
				"flush_at", percent.Format(s.FlushAt),
				"flush_size", percent.Format(s.FlushSize))
		})
	}
	return m.stages.Join.Stats().Joins.JoinTuning, nil
}

// withLookup calls f with a lookup's index, under the monitor's lock.
func (c *Console) withLookup(name string, f func(m *Monitor, i int) error) error {
	i := slices.Index(plan.LookupIDs(c.file), name)
	if i < 0 {
		return fmt.Errorf("lookup %q: %w", name, status.ErrNotFound)
	}
	m := c.current.Load()
	if m == nil {
		return status.ErrNotRunning
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return f(m, i)
}

// Invalidate empties a lookup's cache.
func (c *Console) Invalidate(name string) error {
	return c.withLookup(name, func(m *Monitor, i int) error {
		m.stages.Lookups[i].Invalidate()
		return nil
	})
}

// Tune changes a lookup's pins, and returns its settings.
func (c *Console) Tune(name string, edits status.Edits) (status.Tuning, error) {
	var index int
	err := c.withLookup(name, func(m *Monitor, i int) error {
		index = i
		if edits == (status.Edits{}) {
			return nil
		}
		model := m.tuner.Model()
		if err := editPins(&model.Lookups[i], edits); err != nil {
			return err
		}
		if err := c.checkPinnedMemory(&model); err != nil {
			return err
		}
		c.pins.setLookup(i, model.Lookups[i].Pins)
		m.apply(m.tuner.Pin(i, model.Lookups[i].Pins))
		return nil
	})
	if err != nil {
		return status.Tuning{}, err
	}
	lookups := c.Status().Lookups
	if index >= len(lookups) { // the run has ended since
		return status.Tuning{}, status.ErrNotRunning
	}
	return lookups[index].Tuning, nil
}

// Predict asks the cost model what some edits would give, with all other settings as they are.
func (c *Console) Predict(name string, edits status.Edits) (prediction status.Prediction, err error) {
	err = c.withLookup(name, func(m *Monitor, i int) error {
		model := m.pinnedModel()
		err := editPins(&model.Lookups[i], edits)
		prediction = predict(&model, i)
		return err
	})
	return prediction, err
}

// Curve predicts a lookup's rate for sizes of H_R from none to nearly all of its memory, with each kind of probe.
func (c *Console) Curve(name string) (curve []status.Prediction, err error) {
	const points = 16
	err = c.withLookup(name, func(m *Monitor, i int) error {
		model := m.pinnedModel()
		kinds := []hybridjoin.ProbeKind{hybridjoin.Keys}
		if model.Lookups[i].Table.Ranges {
			kinds = append(kinds, hybridjoin.Range)
		}
		share := model.Memory
		for other, s := range m.tuner.Settings() {
			if other != i {
				share -= s.HotBytes + s.WaitingBytes
			}
		}
		for _, kind := range kinds {
			for point := range int64(points) {
				model.Lookups[i].Pins = costmodel.Pins{HotBytes: new(max(0, share) * point / points), Probe: &kind}
				curve = append(curve, predict(&model, i))
			}
		}
		return nil
	})
	return curve, err
}

func editPins(l *costmodel.Lookup, edits status.Edits) error {
	probe := status.Edit[hybridjoin.ProbeKind]{
		Given: edits.Probe.Given,
		Value: (*hybridjoin.ProbeKind)(edits.Probe.Value),
	}
	wantsRanges := probe.Value != nil && *probe.Value == hybridjoin.Range
	if wantsRanges && !l.Table.Ranges {
		return status.Invalid("probe: " + plan.NoRanges)
	}
	editPin(&l.Pins.HotBytes, edits.HotBytes)
	editPin(&l.Pins.WaitingBytes, edits.WaitingBytes)
	editPin(&l.Pins.Probe, probe)
	editPin(&l.Pins.ProbeRows, edits.ProbeRows)
	return nil
}

func editPin[T any](pin **T, e status.Edit[T]) {
	if e.Given {
		*pin = e.Value
	}
}

// checkPinnedMemory refuses pins that would break the promise of `memory`. The pipeline file is held to the three
// quarters alone, since it is checked without a model.
func (c *Console) checkPinnedMemory(model *costmodel.Pipeline) error {
	most := max(c.file.Memory*3/4, model.Memory)
	left := most
	for _, l := range model.Lookups {
		for _, pin := range []*int64{l.Pins.HotBytes, l.Pins.WaitingBytes} {
			if pin != nil {
				left -= *pin
			}
			if left < 0 { // tested at each step, so that huge pins cannot overflow
				return status.Invalid("the pinned hot_bytes and waiting_bytes of all lookups may take at most " +
					bytesize.Format(most) + " of `memory`")
			}
		}
	}
	return nil
}

// pinnedModel returns the model with every setting pinned as it is.
func (m *Monitor) pinnedModel() costmodel.Pipeline {
	model := m.tuner.Model()
	for i, s := range m.tuner.Settings() {
		model.Lookups[i].Pins = costmodel.Pins{
			HotBytes:     &s.HotBytes,
			WaitingBytes: &s.WaitingBytes,
			Probe:        &s.Probe,
			ProbeRows:    &s.ProbeRows,
		}
	}
	return model
}

func predict(model *costmodel.Pipeline, i int) status.Prediction {
	settings := model.Optimise()
	prediction := model.Predict(settings)
	return status.Prediction{
		Settings:      showSettings(settings[i]),
		PredictedRate: prediction.Rate,
		HitRatio:      prediction.Flows[i].HitRatio,
	}
}
