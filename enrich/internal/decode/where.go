package decode

import (
	"context"
	"fmt"

	"github.com/enrichd/enrichd/enrich/internal/plan"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/kafka"
)

// A Where applies a stream's `where`. One goroutine uses it.
//
// A record is skipped if any part of the condition is false or null, whatever else is wrong with it. A usual record is
// read once, and judged by its decoded values. One that has none, or perhaps not the real ones, is read again for each
// part. A part that a delete does not show the fields of cannot skip it: the row would stay for ever.
type Where struct {
	parts      []wherePart
	keptUnseen bool // a delete was kept that did not show all fields
}

type wherePart struct {
	plan.WherePart
	condition, alone *plan.Condition
	inspector        *record.Inspector
}

// NewWhere returns nil for a stream without `where`.
func NewWhere(s *plan.Stream) *Where {
	if s.WhereParts == nil {
		return nil
	}
	w := &Where{}
	for _, part := range s.WhereParts {
		w.parts = append(w.parts, wherePart{
			WherePart: part,
			condition: plan.NewCondition(part.Expr),
			alone:     plan.NewCondition(part.Alone),
			inspector: record.NewInspector(part.Layout, s.Decoding),
		})
	}
	return w
}

// Skips takes what a decoder has just made of a message. If the condition fails on it, that becomes its cause.
func (w *Where) Skips(
	ctx context.Context,
	decoder *record.Decoder,
	p kafka.Partition,
	r *kafka.Record,
	decoded *record.Decoded,
) (bool, error) {
	if decoded.Action == record.Skip {
		return false, nil
	}
	readable := decoded.Cause == nil && !decoded.Unchanged
	usual := readable && decoded.Action == record.Insert && !decoder.IsDeleteEvent()
	var failure *deadletter.Cause
	hidden := false
	for i := range w.parts {
		part := &w.parts[i]
		condition := part.condition
		seen := record.Inspection{Values: decoded.Values}
		if !usual && (!readable || !part.OfKey) {
			var err error
			condition = part.alone
			seen, err = part.inspector.Inspect(ctx, p, r)
			if err != nil {
				return false, err
			}
		}
		hidden = hidden || seen.Hidden
		cause := seen.Cause
		if cause == nil && !seen.Hidden {
			var holds bool
			holds, cause = evaluate(condition, seen.Values)
			if !holds && cause == nil {
				return true, nil
			}
		}
		if failure == nil {
			failure = cause
		}
	}
	if decoded.Cause == nil && failure != nil {
		*decoded = record.Decoded{Cause: failure}
	}
	w.keptUnseen = w.keptUnseen || hidden && decoded.Cause == nil
	return false, nil
}

func evaluate(condition *plan.Condition, values []value.Value) (bool, *deadletter.Cause) {
	holds, err := condition.Holds(values, false)
	if err != nil {
		return false, deadletter.Because(deadletter.BadValue, "where: %v", err)
	}
	return holds, nil
}

// warnings may be called on nil.
func (w *Where) warnings(stream string) []string {
	if w == nil || !w.keptUnseen {
		return nil
	}
	return []string{fmt.Sprintf(`deletes of %s do not show the fields that "where" reads, so they are not skipped: `+
		"one of another kind removes the row that has its key; tell the kinds apart by the message's key, or for "+
		"Debezium's delete events set REPLICA IDENTITY FULL on the source table", stream)}
}
