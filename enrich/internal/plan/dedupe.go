package plan

import (
	"slices"
	"strings"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/multijoin"
)

// A Repeats says how a stream's `dedupe` tells a repeat.
type Repeats struct {
	Key    []Attribute
	Within multijoin.Time
}

// HasState reports whether a file's streams have state that a restart rebuilds: that of a stream join, or of `dedupe`.
func HasState(file *config.Pipeline) bool { return len(file.Streams) > 1 || HasDedupe(file) }

// HasDedupe reports whether any stream has `dedupe`.
func HasDedupe(file *config.Pipeline) bool {
	return slices.ContainsFunc(file.Streams, func(s config.Stream) bool { return s.Dedupe != nil })
}

// StateOwner returns what messages call the part of a pipeline that has such state.
func StateOwner(file *config.Pipeline) string {
	if len(file.Streams) == 1 && HasDedupe(file) {
		return "dedupe"
	}
	return "the stream join"
}

// Single reports whether there is just one stream, which has `dedupe`. Its records stay records, and keep their order.
func (j *Join) Single() bool { return len(j.Streams) == 1 }

// OneTask reports whether one instance must read all partitions. The receiver may be nil.
func (j *Join) OneTask() bool { return j != nil && !j.Single() && !j.CoPartitioned }

func (b *binder) bindDedupe(s *Stream) *Repeats {
	repeats := &Repeats{Within: EventSpan(s.Dedupe.Within)}
	for _, part := range s.Dedupe.Key {
		e, err := newExpr(part.Value, &recordScope{streams: []*Stream{s}}, s.Timezone)
		if err != nil {
			b.Fault(part.Pos, "%v", err)
			continue
		}
		for _, warning := range e.warnings {
			b.Warn(part.Pos, "%s", warning)
		}
		raw := s.isRaw(strings.TrimPrefix(part.Value, s.Name.Value+"."))
		repeats.Key = append(repeats.Key, Attribute{Name: expr.Redacted(part.Value), Expr: e, Raw: raw})
	}
	return repeats
}

// warnOfLostUpdates is for a stream whose records are changes to rows. If they are told apart by the row's key alone,
// an update is a repeat of the insert.
func (b *binder) warnOfLostUpdates(s *Stream) {
	if !s.Debezium {
		return
	}
	for _, out := range b.plan.Upserts() {
		isRowKey := func(part config.Text) bool {
			same := func(c Column) bool { return c.IsKey && c.source == part.Value }
			return b.keyOf(part.Value) != nil || slices.ContainsFunc(out.Columns, same)
		}
		tellsChangesApart := slices.ContainsFunc(s.Dedupe.Key, func(part config.Text) bool { return !isRowKey(part) })
		if !tellsChangesApart {
			b.Warn(s.Dedupe.Pos, "the key of dedupe is that of a row, so the row's later changes are skipped as repeats; "+
				"add what tells changes apart, such as %s._source.lsn", s.Name.Value)
			return
		}
	}
}
