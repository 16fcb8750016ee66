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

// checkDedupeOfChanges is for a stream whose records are changes to rows. Changes that are delivered again must all be
// skipped: if a delete among them is applied and the insert after it is not, the row is lost.
func (b *binder) checkDedupeOfChanges(s *Stream) {
	if s.DeleteTombstones {
		b.Fault(s.Dedupe.Pos, `"dedupe" cannot go with "tombstones: delete": a tombstone that is delivered again `+
			`would delete a row whose insert is then skipped; leave out "dedupe", since upserts bear repeats, `+
			`or go by Debezium's delete events with "tombstones: skip"`)
	}
	if !s.Debezium {
		return
	}
	changeTime := "_source.ts_ms"
	position := "_source.lsn"
	if s.Flat {
		changeTime = "__source_ts_ms"
		position = "__lsn"
	}
	timeIsOfRow := s.EventTime.Value != "" && !s.describesChange(s.EventTime.Value)
	if timeIsOfRow && b.plan.Join.Single() { // a join needs the row's time for its windows
		b.Fault(s.EventTime.Pos, `"dedupe" of change events cannot go by a column of the row, since a delete has an `+
			`old time there or none; write "event_time: %s" with "times: {%[1]s: epoch_ms}", `+
			`or leave out "event_time" to go by Kafka's timestamp`, changeTime)
	}
	for _, out := range b.plan.Upserts() {
		if doubt := b.doubtAboutKey(s, out.Columns); doubt != "" {
			b.Warn(s.Dedupe.Pos, "%s; use the row's key and what tells changes apart, such as %s.%s",
				doubt, s.Name.Value, position)
			return
		}
	}
	if s.EventTime.Value == "" && HasUpsert(b.file) {
		b.Warn(s.Dedupe.Pos, `"dedupe" goes by Kafka's timestamps, which are new when changes are delivered again: `+
			`after more than "within", a repeated delete can remove a live row; `+
			`write "event_time: %s" with "times: {%[1]s: epoch_ms}"`, changeTime)
	}
}

// doubtAboutKey returns how the key of `dedupe` can leave wrong rows in an output with these columns, or "".
func (b *binder) doubtAboutKey(s *Stream, columns []Column) string {
	var ofChange, ofValues bool
	for _, part := range s.Dedupe.Key {
		field := strings.TrimPrefix(part.Value, s.Name.Value+".")
		same := func(c Column) bool { return c.IsKey && c.source == part.Value }
		isRowKey := b.keyOf(part.Value) != nil || slices.ContainsFunc(columns, same)
		switch {
		case s.describesChange(field):
			ofChange = true
		case !isRowKey && !strings.HasPrefix(field, "_"):
			ofValues = true
		}
	}
	switch {
	case ofValues:
		return "the key of dedupe has a value of the row, which may come again and which a delete may not show, " +
			"so a row that is deleted and inserted again can be lost"
	case !ofChange:
		return "the key of dedupe is that of a row, so the row's later changes are skipped as repeats"
	}
	return ""
}

// describesChange reports whether a field of a change event is about the change, and not about the row.
func (s *Stream) describesChange(field string) bool {
	first, _, _ := strings.Cut(field, ".")
	first, _, _ = strings.Cut(first, "[")
	if s.Flat && strings.HasPrefix(first, "__") { // ExtractNewRecordState has added it
		return true
	}
	return slices.Contains([]string{"_source", "_headers", "_timestamp", "_offset"}, first)
}
