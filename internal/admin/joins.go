package admin

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/percent"
	"github.com/enrichd/enrichd/internal/status"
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
		func(_ context.Context, in *struct{ Body joinEdits }) (status.JoinTuning, error) { return tune(in.Body) })
}

func choiceField[B any, S ~string](choices []S, at func(*B) *string) field[B] {
	return field[B]{func() *huma.Schema { return enumSchema(choices) }, func(into *B, value any) error {
		text, _ := value.(string)
		if *at(into) = text; slices.Contains(choices, S(text)) {
			return nil
		}
		var names []string
		for _, choice := range choices {
			names = append(names, string(choice))
		}
		return errors.New("must be one of " + strings.Join(names, ", "))
	}}
}

func shareField[B any](at func(*B) *float64) field[B] {
	schema := func() *huma.Schema {
		return &huma.Schema{OneOf: []*huma.Schema{
			{Type: huma.TypeString, Description: "A percentage from 1% to 100%.", Examples: []any{"90%"}},
			{Type: huma.TypeNumber, Minimum: new(0.01), Maximum: new(1.0), Description: "A fraction."},
		}}
	}
	return field[B]{schema, func(into *B, value any) (err error) {
		text, _ := value.(string)
		if number, ok := value.(json.Number); ok {
			text = number.String()
		}
		*at(into), err = percent.Parse(text)
		return err
	}}
}
