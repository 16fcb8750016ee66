package enrich

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/data/expr"
	"github.com/enrichd/enrichd/internal/data/value"
	"github.com/enrichd/enrichd/multijoin"
)

// Event times are microseconds since 1970.
type eventTime = multijoin.Time

func eventSpan(d time.Duration) eventTime { return eventTime(d.Microseconds()) }

// A joinPlan is the stream joins of a pipeline that has more than one stream.
type joinPlan struct {
	config.Joins
	streams    []*streamPlan
	conditions []multijoin.Condition
	longest    eventTime // the greatest before plus the greatest after
	// fingerprint is all that decides which results the records give. A checkpoint fits only the same.
	fingerprint string
}

// A joinedStream is what a stream of a join reads from each record, beside its payload.
type joinedStream struct {
	index         int
	payload       int // the layout's first fields, which later stages use; the others are dropped on arrival
	eventTime     int // its field, or -1 for the Kafka timestamp
	attrs         []attrPlan
	before, after eventTime
	markEvery     eventTime // between the points inside a batch at which a replay can start
}

// An attrPlan is something that a stream is joined on.
type attrPlan struct {
	name string
	eval func([]value.Value) (value.Value, error)
	band bool
}

// bindJoins comes after all that uses the streams' fields.
func (c *checker) bindJoins(p *plan) {
	if len(p.streams) == 1 {
		if field := p.streams[0].EventTime; field.Value != "" {
			c.warn(field.Pos, "event_time has no effect without a stream join")
		}
		return
	}
	j := &joinPlan{Joins: c.config.Joins, streams: p.streams}
	for i, s := range p.streams {
		s.joined = &joinedStream{index: i, payload: s.layout.Len(), eventTime: -1}
	}
	var before, after eventTime
	for _, s := range p.streams {
		if s.EventTime.Value != "" {
			s.joined.eventTime = s.layout.Add(strings.Split(s.EventTime.Value, "."))
		}
		if s.Join == nil {
			continue
		}
		s.joined.before, s.joined.after = eventSpan(s.Join.Before), eventSpan(s.Join.After)
		condition := multijoin.Condition{Before: s.joined.before, After: s.joined.after, Left: s.Join.Left}
		for _, part := range s.Join.Key {
			condition.Key = append(condition.Key, c.bindPair(p, s, part, false))
		}
		if band := s.Join.Band; band != nil {
			condition.Band = &multijoin.Band{Pair: c.bindPair(p, s, band.Binding, true), Distance: band.Distance}
		}
		j.conditions = append(j.conditions, condition)
		before = max(before, condition.Before)
		after = max(after, condition.After)
	}
	j.longest, j.fingerprint, p.joins = before+after, fingerprint(c.config), j
	for _, s := range p.streams {
		s.joined.markEvery = j.longest / 4
	}
}

func (c *checker) bindPair(p *plan, own *streamPlan, b config.Binding, band bool) multijoin.Pair {
	field := own.layout.Add(strings.Split(b.Name.Value, "."))
	pair := multijoin.Pair{Own: own.joined.addAttr(attrPlan{own.Name.Value + "." + b.Name.Value, func(row []value.Value) (value.Value, error) { return row[field], nil }, band})}
	scope := &recordScope{streams: p.streams[:own.joined.index]}
	program, err := expr.Compile(b.Expr.Value, scope, time.UTC)
	if err != nil || scope.used == nil {
		c.fault(b.Expr.Pos, "%v", cmp.Or(err, errors.New("this must be a field of an earlier stream")))
		return pair
	}
	pair.Stream, pair.Other = scope.used.joined.index, scope.used.joined.addAttr(attrPlan{b.Expr.Value, program.Eval, band})
	return pair
}

func (s *joinedStream) addAttr(attr attrPlan) int {
	i := slices.IndexFunc(s.attrs, func(a attrPlan) bool { return a.name == attr.name && a.band == attr.band })
	if i < 0 {
		i = len(s.attrs)
		s.attrs = append(s.attrs, attr)
	}
	return i
}

// A recordScope is that of an expression which is worked out on one stream's decoded record.
type recordScope struct {
	streams []*streamPlan
	used    *streamPlan
}

func (s *recordScope) Sources() (names []string) {
	for _, stream := range s.streams {
		names = append(names, stream.Name.Value)
	}
	return names
}

func (s *recordScope) Field(name string, path []string) (expr.Field, error) {
	stream := s.streams[slices.Index(s.Sources(), name)]
	if s.used != nil && s.used != stream {
		return expr.Field{}, errors.New("this must name just one earlier stream")
	}
	s.used = stream
	return expr.Field{Slot: new(stream.layout.Add(path)), Used: len(path), Zone: stream.Timezone}, nil
}

// fingerprint is stored in checkpoints, so for an unchanged file it must be the same in every version.
func fingerprint(c *config.Pipeline) string {
	lines := []string{fmt.Sprint("co_partitioned ", c.Joins.CoPartitioned)}
	for _, s := range c.Streams {
		line := fmt.Sprintf("%s: topic %s, event_time %q in %s, grace %v", s.Name.Value, s.Topic.Value, s.EventTime.Value, s.Timezone, s.Grace)
		// Decoding decides which records are dead letters, and a replay must find the same ones.
		var times []string
		for _, t := range s.Times {
			times = append(times, t.Field.Value+" as "+t.Format.Value)
		}
		line += fmt.Sprintf(", format %s, debezium %v, times %q", s.Format, s.Debezium, slices.Sorted(slices.Values(times)))
		if j := s.Join; j != nil {
			var keys []string
			for _, part := range j.Key {
				keys = append(keys, part.Name.Value+" = "+part.Expr.Value)
			}
			line += fmt.Sprintf(", key %q, before %v, after %v, left %v", slices.Sorted(slices.Values(keys)), j.Before, j.After, j.Left)
			if j.Band != nil {
				line += fmt.Sprintf(", band %s within %s of %s", j.Band.Name.Value, j.Band.Distance, j.Band.Expr.Value)
			}
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}
