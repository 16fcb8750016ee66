package config

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/expr"
)

// checkCombinations refuses keys of different sections that cannot work together.
func (r *reader) checkCombinations(p *Pipeline) {
	for _, s := range p.Streams {
		r.checkStreamNeeds(p, s)
	}
	for _, out := range p.Outputs() {
		r.checkOutput(p, out)
	}
}

func (r *reader) checkOutput(p *Pipeline, out Output) {
	for _, s := range p.Streams {
		if s.Topic.Value != "" && s.Topic.Value == out.Topic.Value {
			r.fault(out.Topic.Pos,
				"the output topic is read by the stream %s, so each record would come back for ever", s.Name.Value)
		}
	}
	if out.UpsertKey == nil {
		return
	}
	streamDeletes := slices.ContainsFunc(p.Streams, func(s Stream) bool { return s.DeleteTombstones || s.Debezium })
	switch {
	case streamDeletes:
		r.checkDeletes(p, out, "Debezium's, or tombstones")
		r.checkKeyNeedsNoLookup(p, out)
	case out.DeleteFiltered:
		r.checkDeletes(p, out, "filtered: delete")
		r.checkKeyNeedsNoLookup(p, out)
	case out.DeleteWhen.Value != "":
		r.checkDeletes(p, out, "delete_when")
	default:
		r.checkUpserts(p, out)
	}
}

// checkStreamNeeds reports the keys that a stream needs in other sections.
func (r *reader) checkStreamNeeds(p *Pipeline, s Stream) {
	if r.misspelt {
		return
	}
	if s.Format != "json" && p.Kafka.SchemaRegistry == nil {
		r.fault(s.Name.Pos, `the format %s needs "schema_registry" under "kafka"`, s.Format)
	}
	upserts := func(out Output) bool { return out.UpsertKey != nil }
	if s.DeleteTombstones && !slices.ContainsFunc(p.Outputs(), upserts) {
		r.fault(s.Name.Pos, `"tombstones: delete" needs "upsert_key" under "output"`)
	}
}

// checkUpserts checks an output that replaces rows, and deletes none.
// A record waits as a whole, so the lookups of other outputs count too.
func (r *reader) checkUpserts(p *Pipeline, out Output) {
	for _, l := range p.AllLookups() {
		switch {
		case l.Wait == 0 || r.misspelt:
		case out.KeepAbsent:
			r.fault(l.Name.Pos, `"wait" cannot go with "absent: keep": `+
				"the changes to a row must be applied in their order")
		case out.Version.Value == "":
			r.fault(l.Name.Pos, `"wait" with "upsert_key" needs "version" under "output": `+
				"a record that has waited would replace a newer one")
		}
	}
}

// checkDeletes checks an output that deletes rows by their upsert key. kind says where the deletes come from.
func (r *reader) checkDeletes(p *Pipeline, out Output, kind string) {
	if len(p.Streams) > 1 {
		r.fault(out.UpsertKey[0].Pos, `"upsert_key" with deletes (%s) needs a single stream: `+
			"a join's results come in no order that a delete could follow", kind)
	}
	for _, l := range p.AllLookups() {
		if l.Wait != 0 {
			r.fault(l.Name.Pos, `"wait" cannot go with deletes (%s): `+
				"a record that has waited would bring a deleted row back", kind)
		}
	}
}

// checkKeyNeedsNoLookup checks an output whose deletes skip the lookups.
func (r *reader) checkKeyNeedsNoLookup(p *Pipeline, out Output) {
	for _, column := range out.Columns {
		if !out.inUpsertKey(column.Name.Value) {
			continue
		}
		sources := expr.Sources(column.Expr.Value, identifier.FindAllString(column.Expr.Value, -1))
		for _, l := range slices.Concat(p.Lookups, out.Lookups) {
			if slices.Contains(sources, l.Name.Value) {
				r.fault(column.Expr.Pos,
					`a column of "upsert_key" cannot use the lookup %s, because a delete is not looked up`, l.Name.Value)
			}
		}
	}
}
