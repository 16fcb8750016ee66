package admin

import (
	"context"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/api/status"
)

type lookupRequest struct {
	Name string `path:"name" doc:"The lookup's name in the pipeline file."`
}

type lookupCommand[B any] struct {
	Name string `path:"name" doc:"The lookup's name in the pipeline file."`
	Body B
}

type curve struct {
	Points []status.Prediction `json:"points" doc:"For each kind of probe, as memory moves from waiting_bytes to hot_bytes."` //nolint:lll // a tag cannot be wrapped
}

type invalidation struct {
	Invalidated string `json:"invalidated" doc:"The lookup's name."`
}

func addLookupRoutes(api huma.API, p Pipeline) {
	tune := func(name string, e edits) (status.Tuning, error) {
		tuning, err := p.Tune(name, status.Edits(e))
		tuning.Pinned = list(tuning.Pinned)
		return tuning, err
	}
	route(api, "GET /lookups/{name}/tuning", "getLookupTuning", "A lookup's settings in force",
		func(_ context.Context, in *lookupRequest) (status.Tuning, error) { return tune(in.Name, edits{}) })

	route(api, "PATCH /lookups/{name}/tuning", "tuneLookup", "Pin settings with values, or free them with auto",
		func(_ context.Context, in *lookupCommand[edits]) (status.Tuning, error) {
			return tune(in.Name, in.Body)
		})

	route(api, "POST /lookups/{name}/predict", "predictLookup",
		"The rate expected of some settings, without applying them or checking them against memory. "+
			"Others stay as they are",
		func(_ context.Context, in *lookupCommand[edits]) (status.Prediction, error) {
			return p.Predict(in.Name, status.Edits(in.Body))
		})

	route(api, "GET /lookups/{name}/curve", "getLookupCurve", "The rate expected of each split of a lookup's memory",
		func(_ context.Context, in *lookupRequest) (curve, error) {
			points, err := p.Curve(in.Name)
			return curve{list(points)}, err
		})

	route(api, "POST /lookups/{name}/invalidate", "invalidateLookup", "Forget the cached rows",
		func(_ context.Context, in *lookupCommand[emptyBody]) (invalidation, error) {
			return invalidation{in.Name}, p.Invalidate(in.Name)
		})
}
