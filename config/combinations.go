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
	deletes := slices.ContainsFunc(p.Streams, func(s Stream) bool { return s.DeleteTombstones || s.Debezium })
	if deletes {
		r.checkDeletes(p)
	} else {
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
	if p.Output.Version.Value != "" || r.misspelt {
		return
	}
	for _, l := range p.Lookups {
		if l.Wait != 0 {
			r.fault(l.Name.Pos, `"wait" with "upsert_key" needs "version" under "output": `+
				"a record that has waited would replace a newer one")
		}
	}
}

// checkDeletes checks a pipeline that deletes rows by their upsert key.
func (r *reader) checkDeletes(p *Pipeline) {
	if len(p.Streams) > 1 {
		r.fault(p.Output.UpsertKey[0].Pos, `"upsert_key" with deletes (Debezium's, or tombstones) needs a single stream: `+
			"a join's results come in no order that a delete could follow")
	}
	for _, l := range p.Lookups {
		if l.Wait != 0 {
			r.fault(l.Name.Pos, `"wait" cannot go with deletes (Debezium's, or tombstones): `+
				"a record that has waited would bring a deleted row back")
		}
	}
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
