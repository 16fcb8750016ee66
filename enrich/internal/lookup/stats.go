package lookup

import (
	"context"
	"slices"
	"time"

	"github.com/enrichd/enrichd/costmodel"
	"github.com/enrichd/enrichd/hybridjoin"
)

// Stats are a stage's totals and its present state.
type Stats struct {
	Join          hybridjoin.Stats
	Busy          time.Duration
	Stalled       time.Duration // full, with nothing to pass on: only the master could help
	AdmittedBytes int64         // all that batches have been counted with in H_S
	PoolWait      time.Duration // of the probes, for a connection
	Outage        error         // why probes fail at present
	Inserted      int64         // master rows, by `on_miss: insert`
	Inserting     bool
}

// Stats never waits for the stage's work.
func (s *Stage) Stats() Stats {
	stats := Stats{
		Join:          s.join.Stats(),
		Busy:          s.busy.Total(),
		Stalled:       s.stalled.Total(),
		AdmittedBytes: s.admitted.Load(),
		PoolWait:      s.plan.Master.PoolWait(),
		Outage:        s.plan.Master.Outage(),
	}
	if s.inserter != nil {
		stats.Inserted = s.inserter.inserted.Load()
		stats.Inserting = s.inserter.inserting.Load()
	}
	return stats
}

// A Workload is what the cost model needs to know of a lookup's keys and of its table.
type Workload struct {
	Table     costmodel.Table
	RoundTrip time.Duration
	Reuse     *costmodel.Reuse
	Spread    []float64
}

// Workload returns what has been learned so far.
func (s *Stage) Workload() Workload {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Workload{
		Table:     s.survey.Table,
		RoundTrip: slices.Min(s.roundTrips),
		Reuse:     s.sampler.Reuse(),
		Spread:    s.sampler.Spread(),
	}
}

// MeasureRoundTrip times an empty probe, for Workload. A failure leaves the last answer: probes report outages.
func (s *Stage) MeasureRoundTrip(ctx context.Context) {
	const kept = 4
	took, err := s.plan.Master.RoundTrip(ctx)
	if err != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.roundTrips = append(s.roundTrips, took)
	s.roundTrips = s.roundTrips[max(0, len(s.roundTrips)-kept):]
}

// SurveyTable reads the table's statistics again, for Workload. A failure leaves the last answer.
func (s *Stage) SurveyTable(ctx context.Context) {
	survey, err := s.plan.Master.Survey(ctx)
	if err != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.survey = survey
}
