package config

import (
	"slices"

	"github.com/enrichd/enrichd/internal/data/expr"
)

// checkCombinations refuses keys of different sections that cannot work together.
func (r *reader) checkCombinations(p *Pipeline) {
	upsert := p.Output.UpsertKey != nil
	deletes := false
	for _, s := range p.Streams {
		if s.Format != "json" && p.Kafka.SchemaRegistry == nil && !r.misspelt {
			r.fault(s.Name.Pos, `the format %s needs "schema_registry" under "kafka"`, s.Format)
		}
		if s.DeleteTombstones && !upsert && !r.misspelt {
			r.fault(s.Name.Pos, `"tombstones: delete" needs "upsert_key" under "output"`)
		}
		deletes = deletes || upsert && (s.DeleteTombstones || s.Debezium)
		if s.Topic.Value != "" && s.Topic.Value == p.Output.Topic.Value {
			r.fault(p.Output.Topic.Pos, "the output topic is read by the stream %s, so each record would come back for ever", s.Name.Value)
		}
	}
	if deletes && len(p.Streams) > 1 {
		r.fault(p.Output.UpsertKey[0].Pos, `"upsert_key" with deletes (Debezium's, or tombstones) needs a single stream: a join's results come in no order that a delete could follow`)
	}
	for _, l := range p.Lookups {
		switch {
		case l.Wait == 0 || !upsert:
		case deletes:
			r.fault(l.Name.Pos, `"wait" cannot go with deletes (Debezium's, or tombstones): a record that has waited would bring a deleted row back`)
		case p.Output.Version.Value == "" && !r.misspelt:
			r.fault(l.Name.Pos, `"wait" with "upsert_key" needs "version" under "output": a record that has waited would replace a newer one`)
		}
	}
	for _, column := range p.Output.Columns {
		inKey := slices.ContainsFunc(p.Output.UpsertKey, func(key Text) bool { return key.Value == column.Name.Value })
		for _, l := range p.Lookups {
			if name := l.Name.Value; deletes && inKey && slices.Contains(expr.Sources(column.Expr.Value, identifier.FindAllString(column.Expr.Value, -1)), name) {
				r.fault(column.Expr.Pos, `a column of "upsert_key" cannot use the lookup %s, because a delete is not looked up`, name)
			}
		}
	}
}
