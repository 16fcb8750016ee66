// Package plan binds a pipeline file to the live tables that it names.
//
// A Plan never changes once Bind has returned it, so any number of goroutines may share it. What evaluation needs as
// scratch is made from it by each user: a program by [Expr.Compile], and a row by [Scope.NewRow].
package plan

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/internal/format/record"
	"github.com/enrichd/enrichd/internal/format/registry"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/postgres/master"
	"github.com/enrichd/enrichd/internal/postgres/store"
)

// Systems are the clients of a pipeline. Each connects when it is first used.
type Systems struct {
	Kafka    *conn.Client     // nil in a preview of files
	Master   master.DB        // nil without lookups
	Store    *store.DB        // in the warehouse; nil in a preview of a topic output
	Registry *registry.Client // nil if the file names none
}

// A Plan is a pipeline file bound to its tables.
type Plan struct {
	Config  *config.Pipeline
	Budget  Budget
	Streams []*Stream
	Join    *Join     // nil with a single stream that has no `dedupe`
	Steps   []Step    // between the streams and the outputs, in order
	Lookups []*Lookup // those of the steps
	Outputs []*Output
}

// A Stream says how a topic's messages are decoded.
type Stream struct {
	config.Stream
	Index    int            // in Plan.Streams, and among the tuples of a row
	Layout   *record.Layout // the fields in use
	Decoding record.Options
	Joined   *JoinedStream // nil unless the plan has a Join
	Repeats  *Repeats      // nil without `dedupe`

	Pattern    *Pattern    // nil if it names its topic
	WhereParts []WherePart // nil without `where`
}

// Options say what a plan is for. The zero value is for a run.
type Options struct {
	// Preview leaves out what only writing to the output table needs: privileges, and the index of an upsert.
	Preview bool
	// PlainJSON names the streams whose messages are JSON, whatever their format is.
	PlainJSON []string
}

// A binder makes a Plan, and is all that ever changes one.
type binder struct {
	*Findings
	sys  Systems
	file *config.Pipeline
	plan *Plan

	width int // the tuples of a row after the steps so far
}

// Bind makes the plan, and notes in findings all that does not fit. The plan can be run only if findings.Err is then
// nil; otherwise it has as much as could be bound, so that further checks can find further errors.
func Bind(ctx context.Context, file *config.Pipeline, sys Systems, options Options, findings *Findings) *Plan {
	p := &Plan{Config: file}
	b := &binder{Findings: findings, sys: sys, file: file, plan: p}
	for _, stream := range file.Streams {
		b.bindStream(stream, slices.Contains(options.PlainJSON, stream.Name.Value))
	}
	b.bindSteps(ctx)
	p.Budget = newBudget(file, len(p.Steps), len(p.Lookups))
	// The fields that only the join needs come last in each layout, so that it can drop them on arrival.
	b.bindJoin()
	b.bindMessageKeys()
	if len(p.Streams) == 1 {
		b.bindDeletes()
	}
	b.bindWheres()
	// Only now that every expression is compiled is it known which columns a lookup must read.
	for _, lookup := range p.Lookups {
		if !lookup.Bound() || b.Failure != nil {
			continue
		}
		b.prepareLookup(ctx, lookup)
		inserts := lookup.Insertion != nil && !options.Preview
		if inserts && b.Failure == nil {
			b.prepareInsertion(ctx, lookup)
		}
	}
	for _, out := range p.Outputs {
		if !options.Preview {
			b.prepareTable(ctx, out)
		}
	}
	return p
}

func (b *binder) bindStream(stream config.Stream, plainJSON bool) {
	times := map[string]*value.TimeFormat{}
	for _, t := range stream.Times {
		format, err := value.ParseTimeFormat(t.Format.Value)
		if err != nil {
			b.Fault(t.Format.Pos, "%v", err)
			continue
		}
		times[t.Field.Value] = format.In(stream.Timezone)
	}
	b.plan.Streams = append(b.plan.Streams, &Stream{
		Stream:  stream,
		Index:   len(b.plan.Streams),
		Layout:  record.NewLayout(times),
		Pattern: PatternOf(b.file),
		Decoding: record.Options{
			Format:           stream.Format,
			Debezium:         stream.Debezium,
			Flat:             stream.Flat,
			KeyFormat:        stream.KeyFormat,
			NaN:              stream.NaN,
			Registry:         b.sys.Registry,
			DeleteTombstones: stream.DeleteTombstones,
			PlainJSON:        plainJSON,
		},
	})
}

// Topics returns each stream's topic, or its pattern.
func (p *Plan) Topics() []string {
	topics := make([]string, len(p.Streams))
	for i, stream := range p.Streams {
		topics[i] = cmp.Or(stream.Topic.Value, stream.TopicPattern.Value)
	}
	return topics
}

// Upserts returns the outputs that have `upsert_key`.
func (p *Plan) Upserts() []*Output {
	return slices.DeleteFunc(slices.Clone(p.Outputs), func(out *Output) bool { return out.Upsert == nil })
}

// Linger returns the longest that a stage may hold a record back to fill a probe or a transaction.
// The lookups and the commit share half of `latency`.
func (p *Plan) Linger() time.Duration {
	return p.Config.Latency / time.Duration(2*(1+len(p.Lookups)))
}
