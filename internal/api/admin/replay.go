package admin

import (
	"context"
	"errors"
	"fmt"

	"github.com/danielgtaylor/huma/v2"

	"github.com/enrichd/enrichd/internal/api/status"
	"github.com/enrichd/enrichd/internal/data/deadletter"
)

const maxReplayIDs = 10_000

// A replayQuery is the body that says which dead letters to run again. Each key narrows the choice.
type replayQuery status.ReplayQuery

var replayFields = fields[replayQuery]{
	"reason": choiceField(deadletter.Reasons, func(q *replayQuery) *string { return &q.Reason }),
	"ids":    {idsSchema, readIDs},
	"after":  boundField(func(q *replayQuery) *int64 { return &q.After }),
	"before": boundField(func(q *replayQuery) *int64 { return &q.Before }),
}

func (replayQuery) Schema(huma.Registry) *huma.Schema { return replayFields.schema() }

func (q *replayQuery) UnmarshalJSON(data []byte) error { return replayFields.read(data, q) }

func idSchema() *huma.Schema { return &huma.Schema{Type: huma.TypeInteger, Minimum: new(1.0)} }

func idsSchema() *huma.Schema {
	return &huma.Schema{Type: huma.TypeArray, MinItems: new(1), MaxItems: new(maxReplayIDs), Items: idSchema()}
}

// boundField is one end of a range of ids.
func boundField(bound func(*replayQuery) *int64) field[replayQuery] {
	return field[replayQuery]{idSchema, func(q *replayQuery, value any) error {
		id, ok := integer(value)
		if !ok || id < 1 {
			return errors.New("must be a whole number from 1 up")
		}
		*bound(q) = id
		return nil
	}}
}

// readIDs refuses an empty list, which a script that has found nothing would send, rather than take it for all.
func readIDs(q *replayQuery, value any) error {
	items, _ := value.([]any)
	if len(items) == 0 || len(items) > maxReplayIDs {
		return fmt.Errorf("must be a list of 1 to %d ids", maxReplayIDs)
	}
	for i, item := range items {
		id, ok := integer(item)
		if !ok || id < 1 {
			return fmt.Errorf("item %d must be a whole number from 1 up", i+1)
		}
		q.IDs = append(q.IDs, id)
	}
	return nil
}

func addReplayRoute(api huma.API, p Pipeline) {
	route(api, "POST /dead-letters/replay", "replayDeadLetters",
		"Run dead letters again, exactly once: all, or those of a reason or with some ids",
		func(ctx context.Context, in *struct{ Body replayQuery }) (status.Replayed, error) {
			replayed, err := p.Replay(ctx, status.ReplayQuery(in.Body))
			if err != nil {
				return replayed, warehouseProblem(err)
			}
			return replayed, nil
		})
}
