package enrich

import (
	"context"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/hybridjoin"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/postgres/master"
)

// A plan is a pipeline file bound to the tables that it names.
type plan struct {
	streams []*streamPlan
	joins   *joinPlan // nil with a single stream
	lookups []*lookupPlan
	output  outputPlan
}

type streamPlan struct {
	config.Stream
	layout  *record.Layout
	options record.Options
	joined  *joinedStream // nil with a single stream
}

type lookupPlan struct {
	config.Lookup
	table     master.Table // nil if it was not found
	scope     *scope
	key       []*expr.Program
	asOf      *asOfPlan // nil takes every row of the key
	waitName  string
	survey    master.Survey
	roundTrip time.Duration
}

// bind returns the plan, which is whole only if err is then nil.
func (c *checker) bind(ctx context.Context) *plan {
	p := &plan{}
	for _, s := range c.config.Streams {
		times := map[string]*value.TimeFormat{}
		for _, t := range s.Times {
			format, err := value.ParseTimeFormat(t.Format.Value)
			times[t.Field.Value] = format
			if err != nil {
				c.fault(t.Format.Pos, "%v", err)
			}
		}
		p.streams = append(p.streams, &streamPlan{Stream: s, layout: record.NewLayout(times)})
	}
	for _, l := range c.config.Lookups {
		if c.failure == nil {
			p.lookups = append(p.lookups, c.bindLookup(ctx, p, l))
		}
	}
	if c.failure == nil {
		c.bindOutput(ctx, p)
	}
	c.bindJoins(p)
	for _, s := range p.streams {
		s.options = record.Options{Format: s.Format, Debezium: s.Debezium, Registry: c.sys.registry, DeleteTombstones: s.DeleteTombstones}
	}
	if p.output.upsert && p.joins == nil {
		p.streams[0].options.Upsert, p.streams[0].options.KeyFields = true, p.output.keyFields()
		p.streams[0].options.CompositeKey = len(c.config.Output.UpsertKey) > 1
	}
	for _, l := range p.lookups { // only now are their columns known
		if l.table != nil && len(l.key) == len(l.Key) && c.failure == nil {
			c.prepareLookup(ctx, l)
		}
	}
	return p
}

func (c *checker) compile(source config.Text, s *scope) *expr.Program {
	program, err := expr.Compile(source.Value, s, c.config.Streams[0].Timezone)
	if err != nil {
		c.fault(source.Pos, "%v", err)
	}
	return program
}

func (c *checker) bindLookup(ctx context.Context, p *plan, lookup config.Lookup) *lookupPlan {
	l := &lookupPlan{Lookup: lookup, scope: newScope(p)}
	var err error
	l.table, err = c.sys.master.Describe(ctx, l.Table.Value)
	found := c.ok(l.Table.Pos, err)
	for _, part := range l.Key {
		program := c.compile(part.Expr, l.scope)
		zone := c.config.Streams[0].Timezone
		if program != nil {
			zone = program.Zone
		}
		if found && c.ok(part.Name.Pos, l.table.Key(part.Name.Value, zone)) {
			l.key = append(l.key, program)
		}
	}
	if l.AsOf != nil {
		l.asOf = c.bindAsOf(l, l.AsOf)
	}
	l.scope.seal()
	if found && l.Where.Value != "" && !c.ok(l.Where.Pos, l.table.Where(ctx, l.Where.Value)) {
		l.key = nil
	}
	return l
}

func (c *checker) prepareLookup(ctx context.Context, l *lookupPlan) {
	warning, err := l.table.Prepare(ctx)
	if !c.ok(l.Key[0].Name.Pos, err) {
		return
	}
	if l.survey, err = l.table.Survey(ctx); err == nil {
		l.roundTrip, err = l.table.RoundTrip(ctx)
	}
	if !c.ok(l.Table.Pos, err) {
		return
	}
	l.waitName = waitNameOf(l)
	if warning != "" {
		c.warn(l.Table.Pos, "%s", warning)
	}
	if probe := l.Tuning.Probe; probe != nil && *probe == string(hybridjoin.Range) && !l.survey.Ranges {
		c.warn(l.Tuning.Pos, "lookup %s probes by keys: %s", l.Name.Value, noRanges)
	}
}

const noRanges = "a range needs a B-tree index in the key's order, on a table whose key is of numbers, times, UUIDs or plainly compared text"
