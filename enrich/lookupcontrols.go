package enrich

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/util/bytesize"
)

// These are the controls of one lookup: its cache, its pins, and questions to the cost model.

// withLookup calls f under the monitor's lock.
func (c controls) withLookup(name string, f func(r *run, i int) error) error {
	i := slices.IndexFunc(c.p.config.Lookups, func(l config.Lookup) bool { return l.Name.Value == name })
	if i < 0 {
		return fmt.Errorf("lookup %q: %w", name, status.ErrNotFound)
	}
	r := c.p.current.Load()
	if r == nil {
		return status.ErrNotRunning
	}
	r.monitor.mu.Lock()
	defer r.monitor.mu.Unlock()
	return f(r, i)
}

func (c controls) Invalidate(name string) error {
	return c.withLookup(name, func(r *run, i int) error {
		r.lookups[i].join.Invalidate()
		return nil
	})
}

func (c controls) Tune(name string, edits status.Edits) (status.Tuning, error) {
	var shown status.Status
	var index int
	err := c.withLookup(name, func(r *run, i int) error {
		model := r.tuner.Model()
		index = i
		if edits == (status.Edits{}) {
			return nil
		}
		if err := c.edit(&model, i, edits); err != nil {
			return err
		}
		if err := c.fit(&model); err != nil {
			return err
		}
		c.p.pins.set(i, model.Lookups[i].Pins)
		r.monitor.apply(r.tuner.Pin(i, model.Lookups[i].Pins))
		return nil
	})
	shown = c.p.status()
	if err != nil || index >= len(shown.Lookups) {
		return status.Tuning{}, cmp.Or(err, status.ErrNotRunning)
	}
	return shown.Lookups[index].Tuning, nil
}

func (c controls) Predict(name string, edits status.Edits) (prediction status.Prediction, err error) {
	err = c.withLookup(name, func(r *run, i int) error {
		model := frozen(r)
		err := c.edit(&model, i, edits)
		prediction = predict(&model, i)
		return err
	})
	return prediction, err
}

func (c controls) Curve(name string) (curve []status.Prediction, err error) {
	const points = 16
	err = c.withLookup(name, func(r *run, i int) error {
		model := frozen(r)
		kinds := []hybridjoin.ProbeKind{hybridjoin.Keys}
		if model.Lookups[i].Table.Ranges {
			kinds = append(kinds, hybridjoin.Range)
		}
		share := model.Memory
		for j, s := range r.tuner.Settings() {
			if j != i {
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

func (controls) edit(model *costmodel.Pipeline, i int, edits status.Edits) error {
	l := &model.Lookups[i]
	probe := status.Edit[hybridjoin.ProbeKind]{Given: edits.Probe.Given, Value: (*hybridjoin.ProbeKind)(edits.Probe.Value)}
	if probe.Value != nil && *probe.Value == hybridjoin.Range && !l.Table.Ranges {
		return status.Invalid("probe: " + noRanges)
	}
	edit(&l.Pins.HotBytes, edits.HotBytes)
	edit(&l.Pins.WaitingBytes, edits.WaitingBytes)
	edit(&l.Pins.Probe, probe)
	edit(&l.Pins.ProbeRows, edits.ProbeRows)
	return nil
}

func edit[T any](pin **T, e status.Edit[T]) {
	if e.Given {
		*pin = e.Value
	}
}

// fit refuses pins that would break the promise of `memory`. The pipeline file is held to the three quarters alone,
// since it is checked without a model.
func (c controls) fit(model *costmodel.Pipeline) error {
	most := max(c.p.config.Memory*3/4, model.Memory)
	left := most
	for _, l := range model.Lookups {
		for _, pin := range []*int64{l.Pins.HotBytes, l.Pins.WaitingBytes} {
			if pin == nil {
				continue
			}
			left -= *pin
			if left < 0 {
				return status.Invalid("the pinned hot_bytes and waiting_bytes of all lookups may take at most " + bytesize.Format(most) + " of `memory`")
			}
		}
	}
	return nil
}

// frozen returns the model with every setting pinned as it is.
func frozen(r *run) costmodel.Pipeline {
	model := r.tuner.Model()
	for i, s := range r.tuner.Settings() {
		model.Lookups[i].Pins = costmodel.Pins{HotBytes: &s.HotBytes, WaitingBytes: &s.WaitingBytes, Probe: &s.Probe, ProbeRows: &s.ProbeRows}
	}
	return model
}

func predict(model *costmodel.Pipeline, i int) status.Prediction {
	settings := model.Optimise()
	prediction := model.Predict(settings)
	return status.Prediction{Settings: showSettings(settings[i]), PredictedRate: prediction.Rate, HitRatio: prediction.Flows[i].HitRatio}
}
