package admin

import (
	"context"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/api/status"
)

var flushPolicies = []string{"adaptive-global", "early-flush", "productivity"}

// joinEdits are the body that changes the stream joins' settings.
type joinEdits status.JoinEdits

var joinFields = fields[joinEdits]{
	"flush_policy": choiceField(flushPolicies, func(e *joinEdits) *string { return &e.FlushPolicy }),
	"flush_at":     shareField(func(e *joinEdits) *float64 { return &e.FlushAt }),
	"flush_size":   shareField(func(e *joinEdits) *float64 { return &e.FlushSize }),
}

func (joinEdits) Schema(huma.Registry) *huma.Schema { return joinFields.schema() }

func (e *joinEdits) UnmarshalJSON(data []byte) error { return joinFields.read(data, e) }

func addJoinRoutes(api huma.API, p Pipeline) {
	tune := func(e joinEdits) (status.JoinTuning, error) {
		tuning, err := p.TuneJoins(status.JoinEdits(e))
		tuning.Operators = list(tuning.Operators)
		return tuning, err
	}
	route(api, "GET /joins/tuning", "getJoinTuning", "The stream joins' settings in force, and each operator's state",
		func(context.Context, *struct{}) (status.JoinTuning, error) { return tune(joinEdits{}) })

	route(api, "PATCH /joins/tuning", "tuneJoins", "Change how the stream joins flush to disk",
		func(_ context.Context, in *struct{ Body joinEdits }) (status.JoinTuning, error) {
			return tune(in.Body)
		})
}
