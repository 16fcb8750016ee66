package main

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/enrichd/enrichd/bench/internal/rig"
	"github.com/enrichd/enrichd/internal/api/status"
)

// A driver steers and measures one process. After its first error it does nothing.
type driver struct {
	ctx     context.Context
	rig     *rig.Rig
	process *rig.Process
	err     error
}

// allAuto are the settings that leave everything to the tuner.
const allAuto = `{"hot_bytes": "auto", "waiting_bytes": "auto", "probe": "auto", "probe_rows": "auto"}`

func pins(s status.Settings) string {
	return fmt.Sprintf(`{"hot_bytes": %d, "waiting_bytes": %d, "probe": %q, "probe_rows": %d}`,
		s.HotBytes, s.WaitingBytes, s.Probe, s.ProbeRows)
}

func (d *driver) call(method, path, body string, into any) {
	if d.err == nil {
		d.err = d.process.Call(method, path, body, into)
	}
}

func (d *driver) status() (s status.Status) {
	d.call(http.MethodGet, "/status", "", &s)
	return s
}

func (d *driver) pin(settings string) {
	d.call(http.MethodPatch, "/lookups/product/tuning", settings, new(status.Tuning))
}

func (d *driver) predict(s status.Settings) float64 {
	var prediction status.Prediction
	d.call(http.MethodPost, "/lookups/product/predict", pins(s), &prediction)
	return prediction.PredictedRate
}

// rewind starts the topic again if little of it is left.
func (d *driver) rewind() {
	if s := d.status(); d.err == nil && s.Records > 0 && s.Lag < 2_500_000 {
		d.err = d.rig.Exec(d.ctx, "truncate fact; update enrichd.checkpoints set next_offset = 0")
		time.Sleep(700 * time.Millisecond)
	}
}

func component(s *status.Status, name string) (budget, used int64) {
	for _, c := range s.Memory.Components {
		if c.Name == name && c.Used != nil {
			return c.Budget, *c.Used
		}
	}
	return 0, 0
}

// warm waits for the shortest time, and up to the longest while H_R is filling.
func (d *driver) warm(shortest, longest time.Duration) {
	const step = 200 * time.Millisecond
	var before int64 // bytes in H_R a step ago
	for start := time.Now(); d.err == nil && time.Since(start) < longest; time.Sleep(step) {
		d.rewind()
		s := d.status()
		budget, used := component(&s, "hot product")
		full := used >= budget*19/20
		stagnant := before > 0 && used-before <= budget/200
		if time.Since(start) >= shortest && (full || stagnant) {
			return
		}
		before = used
	}
}

// rate returns the records committed in a second. What H_S holds is committed in waves, so it first lets H_S
// turn over, and then takes the slope of the committed records over more than a second and at least two turns.
func (d *driver) rate() float64 {
	const recordBytes = 200 // about what H_S counts for a record of this workload
	d.rewind()
	s := d.status()
	budget, queued := component(&s, "waiting product")
	d.follow(300*time.Millisecond, max(budget/2, queued)/recordBytes)
	return d.follow(1200*time.Millisecond, 2*budget/recordBytes)
}

// follow fits a line to the committed records over time. It watches for the shortest time,
// and up to four times as long until so many records have been committed.
func (d *driver) follow(shortest time.Duration, records int64) (slope float64) {
	var n, sumX, sumY, sumXX, sumXY float64
	start := time.Now()
	first := d.status().Records
	var done int64
	seenEnough := func() bool {
		if done >= records {
			return time.Since(start) >= shortest
		}
		return time.Since(start) >= 4*shortest
	}
	for d.err == nil && !seenEnough() {
		time.Sleep(40 * time.Millisecond)
		done = d.status().Records - first
		x := time.Since(start).Seconds()
		y := float64(done)
		n++
		sumX += x
		sumY += y
		sumXX += x * x
		sumXY += x * y
	}
	return max(1, (n*sumXY-sumX*sumY)/(n*sumXX-sumX*sumX))
}
