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
	s.Outages, s.Warnings, s.Members = list(s.Outages), list(s.Warnings), list(s.Members)
	s.Stages, s.Partitions, s.Memory.Components = list(s.Stages), list(s.Partitions), list(s.Memory.Components)
	s.DeadLetters, s.Skipped = object(s.DeadLetters), object(s.Skipped)
	if s.Joins != nil {
		joins := *s.Joins
		joins.Operators, joins.Streams = list(joins.Operators), list(joins.Streams)
		s.Joins = &joins
	}
	s.Lookups = list(slices.Clone(s.Lookups))
	for i := range s.Lookups {
		l := &s.Lookups[i]
		l.Tuning.Pinned, l.Changes, l.Probes = list(l.Tuning.Pinned), list(l.Changes), object(l.Probes)
	}
	return s
}
