package enrich

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/bytesize"
	"github.com/enrichd/enrichd/internal/percent"
	"github.com/enrichd/enrichd/internal/status"
	"github.com/enrichd/enrichd/multijoin"
)

// controls are the pipeline as the HTTP server sees it.
type controls struct{ p *Pipeline }

func (c controls) Status() status.Status { return c.p.status() }

func (c controls) History() []status.Point { return c.p.history.all() }

func (c controls) Pause(paused bool) {
	if c.p.pause.on.Swap(paused) != paused {
		c.p.log.Info(map[bool]string{true: "paused", false: "resumed"}[paused])
		signal(c.p.pause.changed)
	}
}

func (c controls) DeadLetters(ctx context.Context, query status.DeadLetterQuery) ([]status.DeadLetter, error) {
	r := c.p.current.Load()
	if r == nil {
		return nil, status.ErrNotRunning
	}
	return r.sys.warehouse.DeadLetters(ctx, query)
}

func (c controls) Replay(ctx context.Context, query status.ReplayQuery) (status.Replayed, error) {
	r := c.p.current.Load()
	if r == nil {
		return status.Replayed{}, status.ErrNotRunning
	}
	streams := c.p.config.Streams
	replayed, err := r.sys.warehouse.Replay(ctx, streams[0].Topic.Value, len(streams) > 1, query)
	if err == nil {
		c.p.log.Info("replaying dead letters", "replayed", replayed.Replayed, "skipped", replayed.Skipped)
		signal(r.source.waiter.wake)
	}
	return replayed, err
}

func (c controls) TuneJoins(edits status.JoinEdits) (status.JoinTuning, error) {
	r := c.p.current.Load()
	switch {
	case len(c.p.config.Streams) == 1:
		return status.JoinTuning{}, fmt.Errorf("a stream join: %w", status.ErrNotFound)
	case r == nil:
		return status.JoinTuning{}, status.ErrNotRunning
	case edits != status.JoinEdits{}:
		r.join.tune(func(s *multijoin.Settings) {
			s.Policy = cmp.Or(multijoin.Policy(edits.FlushPolicy), s.Policy)
			s.FlushAt, s.FlushSize = cmp.Or(edits.FlushAt, s.FlushAt), cmp.Or(edits.FlushSize, s.FlushSize)
			c.p.pins.setJoins(*s)
			c.p.log.Info("tuning the stream joins", "flush_policy", s.Policy, "flush_at", percent.Format(s.FlushAt), "flush_size", percent.Format(s.FlushSize))
		})
	}
	return r.join.status().JoinTuning, nil
}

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
		if index = i; edits == (status.Edits{}) {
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
	if shown = c.p.status(); err != nil || index >= len(shown.Lookups) {
		return status.Tuning{}, cmp.Or(err, status.ErrNotRunning)
	}
	return shown.Lookups[index].Tuning, nil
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

// fit refuses pins that would break the promise of `memory`. The pipeline file has the same limit.
func (c controls) fit(model *costmodel.Pipeline) error {
	most := max(c.p.config.Memory*3/4, model.Memory)
	left := most
	for _, l := range model.Lookups {
		for _, pin := range []*int64{l.Pins.HotBytes, l.Pins.WaitingBytes} {
			if pin == nil {
				continue
			}
			if left -= *pin; left < 0 {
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
		model, kinds := frozen(r), []hybridjoin.ProbeKind{hybridjoin.Keys}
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
