package admin

import (
	"context"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/api/status"
)

type history struct {
	Points []status.Point `json:"points" doc:"Oldest first."`
}

type pauseState struct {
	Paused bool `json:"paused"`
}

func addPipelineRoutes(api huma.API, p Pipeline) {
	route(api, "GET /status", "getStatus", "Rates, lag, memory by component, warnings and the present bottleneck",
		func(context.Context, *struct{}) (status.Status, error) { return withLists(p.Status()), nil })

	route(api, "GET /history", "getHistory", "Rate, lag and latency for each second of the last ten minutes",
		func(context.Context, *struct{}) (history, error) { return history{list(p.History())}, nil })

	pause := func(paused bool) func(context.Context, *struct{ Body emptyBody }) (pauseState, error) {
		return func(context.Context, *struct{ Body emptyBody }) (pauseState, error) {
			p.Pause(paused)
			return pauseState{paused}, nil
		}
	}
	route(api, "POST /pause", "pause", "Stop consuming, and keep the partitions", pause(true))
	route(api, "POST /resume", "resume", "Consume again", pause(false))
}

// withLists spares clients a test for null before each loop.
func withLists(s status.Status) status.Status {
	s.Outages = list(s.Outages)
	s.Warnings = list(s.Warnings)
	s.Members = list(s.Members)
	s.Stages = list(s.Stages)
	s.Partitions = list(s.Partitions)
	s.Memory.Components = list(s.Memory.Components)
	s.DeadLetters = object(s.DeadLetters)
	s.Skipped = object(s.Skipped)
	// The joins and lookups are copied before they are changed, since the pipeline may share them with other callers.
	if s.Joins != nil {
		joins := *s.Joins
		joins.Operators = list(joins.Operators)
		joins.Streams = list(joins.Streams)
		s.Joins = &joins
	}
	s.Lookups = list(slices.Clone(s.Lookups))
	for i := range s.Lookups {
		l := &s.Lookups[i]
		l.Tuning.Pinned = list(l.Tuning.Pinned)
		l.Changes = list(l.Changes)
		l.Probes = object(l.Probes)
	}
	return s
}
