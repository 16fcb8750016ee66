package plan

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/format/record"
)

// A WherePart is one of the conditions that a stream's `where` joins with `and`. It is bound twice, so that it can be
// decided for a message whose other fields cannot be read.
type WherePart struct {
	Expr *Expr // over the stream's decoded record

	Layout *record.Layout // just the fields that it reads
	Alone  *Expr          // over those

	OfKey bool // it reads only fields of `upsert_key`, which every delete has
}

// bindWheres comes once the decoders' options are known.
func (b *binder) bindWheres() {
	for _, s := range b.plan.Streams {
		if s.Where.Value == "" {
			continue
		}
		for _, part := range expr.PartsOver(s.Where.Value, []string{s.Name.Value}) {
			s.WhereParts = append(s.WhereParts, b.bindWherePart(s, part))
		}
		b.warnOfChanges(s)
	}
}

func (b *binder) bindWherePart(s *Stream, part expr.Part) WherePart {
	bound := WherePart{Layout: s.Layout.Empty(), OfKey: true}
	alone := &Stream{Stream: s.Stream, Layout: bound.Layout}
	bound.Expr = b.bindOverRecord(s, part)
	bound.Alone = b.bindOverRecord(alone, part)
	for _, field := range bound.Expr.names.fields {
		bound.OfKey = bound.OfKey && slices.Contains(s.Decoding.KeyFields, *field.Slot)
	}
	return bound
}

func (b *binder) bindOverRecord(s *Stream, part expr.Part) *Expr {
	e, err := newExprBy(part.Compile, s.Where.Value, &recordScope{streams: []*Stream{s}}, s.Timezone)
	if err != nil {
		b.Fault(s.Where.Pos, "%v", err)
	}
	for _, warning := range e.warnings {
		b.Warn(s.Where.Pos, "%s", warning)
	}
	return e
}

// warnOfChanges is for a `where` that goes by columns of rows which are updated and deleted.
func (b *binder) warnOfChanges(s *Stream) {
	readsColumns := func(part WherePart) bool { return !part.OfKey && part.Layout.ReadsRow() }
	if !s.Decoding.Upsert || !slices.ContainsFunc(s.WhereParts, readsColumns) {
		return
	}
	if s.DeleteTombstones {
		b.Warn(s.Where.Pos, `a tombstone has only a key, so it removes that key's row whatever "where" says of other `+
			"fields; records of the kinds that are skipped must not share keys with those that are loaded")
	}
	if s.Debezium {
		b.Warn(s.Where.Pos, `"where" goes by a deleted row's old values, which need REPLICA IDENTITY FULL; and if an `+
			`update makes it false, the stored row stays, even after its delete; to keep just the rows that match, use `+
			`"filter" with "filtered: delete"`)
	}
}
