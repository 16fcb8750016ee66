package config

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/expr"
)

// checkCombinations refuses keys of different sections that cannot work together.
func (r *reader) checkCombinations(p *Pipeline) {
	for _, s := range p.Streams {
		r.checkStreamNeeds(p, s)
		if s.Topic.Value != "" && s.Topic.Value == p.Output.Topic.Value {
			r.fault(p.Output.Topic.Pos,
				"the output topic is read by the stream %s, so each record would come back for ever", s.Name.Value)
		}
	}
	if p.Output.UpsertKey == nil {
		return
	}
	streamDeletes := slices.ContainsFunc(p.Streams, func(s Stream) bool { return s.DeleteTombstones || s.Debezium })
	switch {
	case streamDeletes:
		r.checkDeletes(p, "Debezium's, or tombstones")
		r.checkKeyNeedsNoLookup(p)
	case p.Output.DeleteFiltered:
		r.checkDeletes(p, "filtered: delete")
		r.checkKeyNeedsNoLookup(p)
	case p.Output.DeleteWhen.Value != "":
		r.checkDeletes(p, "delete_when")
	default:
		r.checkUpserts(p)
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
	if s.DeleteTombstones && p.Output.UpsertKey == nil {
		r.fault(s.Name.Pos, `"tombstones: delete" needs "upsert_key" under "output"`)
	}
}

// checkUpserts checks a pipeline that replaces rows, and deletes none.
func (r *reader) checkUpserts(p *Pipeline) {
	for _, l := range p.Lookups {
		switch {
		case l.Wait == 0 || r.misspelt:
		case p.Output.KeepAbsent:
			r.fault(l.Name.Pos, `"wait" cannot go with "absent: keep": `+
				"the changes to a row must be applied in their order")
		case p.Output.Version.Value == "":
			r.fault(l.Name.Pos, `"wait" with "upsert_key" needs "version" under "output": `+
				"a record that has waited would replace a newer one")
		}
	}
}

// checkDeletes checks a pipeline that deletes rows by their upsert key. kind says where the deletes come from.
func (r *reader) checkDeletes(p *Pipeline, kind string) {
	if len(p.Streams) > 1 {
		r.fault(p.Output.UpsertKey[0].Pos, `"upsert_key" with deletes (%s) needs a single stream: `+
			"a join's results come in no order that a delete could follow", kind)
	}
	for _, l := range p.Lookups {
		if l.Wait != 0 {
			r.fault(l.Name.Pos, `"wait" cannot go with deletes (%s): `+
				"a record that has waited would bring a deleted row back", kind)
		}
	}
}

// checkKeyNeedsNoLookup checks a pipeline whose deletes skip the lookups.
func (r *reader) checkKeyNeedsNoLookup(p *Pipeline) {
	for _, column := range p.Output.Columns {
		if !p.Output.inUpsertKey(column.Name.Value) {
			continue
		}
		sources := expr.Sources(column.Expr.Value, identifier.FindAllString(column.Expr.Value, -1))
		for _, l := range p.Lookups {
			if slices.Contains(sources, l.Name.Value) {
				r.fault(column.Expr.Pos,
					`a column of "upsert_key" cannot use the lookup %s, because a delete is not looked up`, l.Name.Value)
			}
		}
	}
}
