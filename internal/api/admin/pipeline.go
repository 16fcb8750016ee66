package admin

import (
	"context"
	"errors"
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

	route(api, "POST /pause", "pause", "Stop consuming, and keep the partitions",
		func(context.Context, *struct{ Body emptyBody }) (pauseState, error) {
			p.Pause(true)
			return pauseState{Paused: true}, nil
		})

	route(api, "POST /resume", "resume", "Consume again",
		func(ctx context.Context, in *struct{ Body resumeBody }) (pauseState, error) {
			if in.Body.accept {
				if err := p.AcceptDeadLetters(ctx); err != nil {
					return pauseState{}, err
				}
			}
			p.Pause(false)
			return pauseState{Paused: false}, nil
		})
}

type resumeBody struct{ accept bool }

var resumeFields = fields[resumeBody]{
	"accept": {
		schema: func() *huma.Schema {
			const description = "Exempt all records that the topics hold now from dead_letters.pause_at."
			return &huma.Schema{Type: huma.TypeBoolean, Description: description}
		},
		read: func(into *resumeBody, value any) error {
			accept, isBool := value.(bool)
			if !isBool {
				return errors.New("must be true or false")
			}
			into.accept = accept
			return nil
		},
	},
}

func (resumeBody) Schema(huma.Registry) *huma.Schema { return resumeFields.schema() }

func (b *resumeBody) UnmarshalJSON(data []byte) error { return resumeFields.read(data, b) }

// withLists spares clients a test for null before each loop.
func withLists(s status.Status) status.Status {
	s.Outages = list(s.Outages)
	s.Stalls = list(s.Stalls)
	s.Warnings = list(s.Warnings)
	s.Members = list(s.Members)
	s.Outputs = list(s.Outputs)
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
